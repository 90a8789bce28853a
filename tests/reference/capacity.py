"""Reserve auctions: what the scripted agents offer, and what is accepted."""

import math
from collections import defaultdict
from itertools import groupby
from math import isnan
from statistics import fmean

from mixes import MORNING, battery_offer_mw, farm_offer_mw

from reference.arithmetic import INF, chunks, scaled_to_one

#: The directions that a product commits: 1 is up, and -1 is down.
SIDES = {"up": (1,), "down": (-1,), "both": (1, -1)}


def sell_capacity(run, closes, periods):
    """Trade one day at the venues that close at this time. All offers precede all results."""
    venues = [venue for venue in run.reserve_venues if venue["closes"] == closes]
    blocks = [(venue, block) for venue in venues for block in blocks_of(run, venue, periods)]
    for venue, block in blocks:
        for account in run.accounts:
            commit(account, venue, block, offered_legs(run, account, venue, block))
    bought = defaultdict(lambda: defaultdict(float))
    for venue, block in blocks:
        volume = venue["direction"], venue.get("procured", venue["name"]), block[0]
        clear(run, venue, block, bought[volume])


def blocks_of(run, venue, periods):
    if venue.get("product") == "4h":
        return [list(block) for _, block in groupby(periods, lambda t: run.local[t].hour // 4)]
    return chunks(periods, run.size(venue.get("product")))


def commit(account, venue, block, legs):
    for t in block:
        account.commitments[t][venue["name"]] = SIDES[venue["direction"]], legs


def rounded_down(mw, venue):
    lot = venue.get("lot_mw")
    return lot * math.floor(mw / lot + 1e-6) if lot else mw


def offered_legs(run, account, venue, block):
    """Return each asset's part of the account's offer for one block."""
    legs = []
    if account.farms:
        legs += farm_legs(run, account, venue, block)
    if account.battery:
        legs.append(battery_leg(run, account, venue, block) if account.bids_for_battery else 0)
    total = rounded_down(sum(legs), venue)
    return [total * share for share in scaled_to_one(legs, legs)]


def farm_legs(run, account, venue, block):
    sizes = [farm["capacity"] for farm in account.farms]
    if venue["direction"] != "down":
        return [0] * len(sizes)

    def of_running(values, t):
        # In the morning there is no day-ahead result, so no farm has stopped.
        running = account.running.get(t, [True] * len(sizes))
        return [value * runs for value, runs in zip(values, running, strict=True)]

    free = min(sum(of_running(sizes, t)) - account.committed(t, -1)[0] for t in block)
    rows = []
    for t in block:
        shares = scaled_to_one(sizes, None)
        if venue["closes"] != MORNING:  # a forecast is out by then
            shares = run.wind_shares(account, t, run.update)
        running_sizes = scaled_to_one(of_running(sizes, t), shares)
        shares = scaled_to_one(of_running(shares, t), running_sizes)
        mw = min(farm_offer_mw(run.start_s[t]), max(free, 0))
        rows.append([mw * share for share in shares])
    return [fmean(column) for column in zip(*rows, strict=True)]


def battery_leg(run, account, venue, block):
    free = INF
    for t in block:
        sold = account.position(t)[-1] if t in account.trades else 0
        for side in SIDES[venue["direction"]]:
            scheduled = 0 if isnan(sold) else max(side * sold, 0)
            committed = account.committed(t, side)[1]
            free = min(free, min(account.power, account.grid) - scheduled - committed)
    return fmean(min(battery_offer_mw(run.start_s[t]), max(free, 0)) for t in block)


def clear(run, venue, block, bought):
    """Replace one block's offers with what is accepted. `bought` is what earlier venues took."""
    marginal, volume, is_paid = 0, INF, "capacity_price" in venue
    if is_paid:
        marginal = fmean(run.data[venue["capacity_price"]][t] for t in block)
        procured = fmean(run.data[venue["procured"]][t] for t in block)
        volume = rounded_down(venue.get("market_share", 1) * procured, venue)
    offers, legs = [], {}
    for account in run.accounts:
        _, legs[account] = account.commitments[block[0]][venue["name"]]
        asked = account.keys["reserves"].get("capacity_price", 0)
        is_met = not is_paid or (marginal > 0 and marginal >= asked)
        offers.append((account, sum(legs[account]) * is_met, asked))
    for (account, _, asked), mw in zip(offers, run.share_out(offers, volume, bought), strict=True):
        shares = scaled_to_one(legs[account], legs[account])
        commit(account, venue, block, [mw * share for share in shares])
        price = asked if venue.get("pricing") == "pay-as-bid" else marginal
        for t in block:
            run.capacity_prices[venue["name"], t, account] = price if mw else 0
