"""Works out the UTC start and the length of each row of a `Sheet`.

`parts` finds the time columns, and `times` reads them with the help of `stamps`, `day_parts`,
`stated_zone`, `zones` and `period_ends`. `spacing` infers the lengths. `clock_changes` and
`evidence` check the result against the rest of the file.
"""
