"""The search for Nash equilibria behind `windbid equilibrium`.

It shows the effect of a market rule after producers have adapted their strategies to it. `game`
defines payoffs and regret, `search` chooses which strategy profiles to simulate, `running`
simulates them with the machinery of `simulator.sweeps`, and `tables` reports the results.
"""
