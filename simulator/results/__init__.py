"""The result objects that the commands return, and the files that store them.

`result` defines the objects, and `stored` loads them from a folder. `folder` and `manifest` ensure
that a results folder is complete and unmodified. Each other module builds one kind of file.
"""
