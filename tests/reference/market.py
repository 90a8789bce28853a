"""The days in order: energy trades, delivery and settlement."""

import math
from math import isnan, nan
from statistics import fmean

import pandas as pd
from mixes import AFTERNOON, DATA_MW, MORNING, wiggle

from reference.account import Account
from reference.activation import Activation
from reference.arithmetic import INF, chunks, clip, in_lots, scaled_to_one, shared_among_legs, sign
from reference.capacity import sell_capacity
from reference.curtailment import wanted_wind


class Reference:
    def __init__(self, mix):
        self.mix, self.market = mix, mix["market"]
        table, update = (source["frame"] for source in mix["data"])
        self.times, self.data, self.update = (
            table.time,
            table.to_dict("list"),
            update.to_dict("list"),
        )
        self.start_s = [time.timestamp() for time in table.time]
        self.local = table.time.dt.tz_convert(self.market["timezone"])
        self.hours = pd.Timedelta(self.market["period"]) / pd.Timedelta("1h")
        self.accounts = [Account(keys) for keys in mix["agents"]]
        self.reserve_venues = sorted(
            self.market.get("reserves", ()), key=lambda venue: (venue["closes"], venue["name"])
        )
        #: By venue name, period and account: what an available MW is paid for an hour.
        self.capacity_prices = {}
        self.days = {}
        for t, time in enumerate(self.local):
            self.days.setdefault(time.date(), []).append(t)
        self.spot = []
        for day, periods in self.days.items():
            for product in chunks(periods, self.size(self.rules_on(day).get("day_ahead_product"))):
                self.spot += [fmean(self.data["day_ahead_price"][t] for t in product)] * len(
                    product
                )

    def revenue(self):
        """By (time, agent, asset). It is NaN where the period is unsettled."""
        revenue = {}
        for day, periods in self.days.items():
            if day < self.mix["start"]:
                continue
            self.rules = self.rules_on(day)
            self.trade_day(periods)
            for t in periods:
                self.deliver_period(t, periods[-1] - t)
            for account in self.accounts:
                for block in chunks(periods, self.size(self.rules.get("imbalance_period"))):
                    revenue |= self.settle(account, block)
        return revenue

    def trade_day(self, periods):
        """Go through the gates in the order in which they close."""
        sell_capacity(self, MORNING, periods)
        for account in self.accounts:
            for product in chunks(periods, self.size(self.rules.get("day_ahead_product"))):
                self.sell_day_ahead(account, product)
        self.trade_intraday("auction", periods)
        sell_capacity(self, AFTERNOON, periods)
        self.trade_intraday("late", periods)

    def deliver_period(self, t, periods_left):
        activation = Activation(self, t)
        for account in self.accounts:
            wind, limits = self.deliver(account, t, periods_left)
            activation.add(account, wind, limits)
        for venue in self.reserve_venues:
            activation.activate(venue)
        for account in self.accounts:
            if account.battery:
                account.cycled[t] = activation.cycled(account)
                net = account.output[t][-1]
                account.stored = account.stored_after(net, self.hours, account.cycled[t])

    def trade_intraday(self, name, periods):
        for venue in (each for each in self.market["intraday"] if each["name"] == name):
            traded = [t for t in periods if self.local[t].hour >= 12 * ("delivers_from" in venue)]
            for product in chunks(traded, self.size(venue.get("product"))):
                self.trade(venue, product)

    def rules_on(self, day):
        rules = dict(self.market)
        for change in self.market.get("changes", ()):
            if change["start"] <= day:
                rules |= change
        return rules

    def size(self, duration):
        return round(1 / self.hours) if duration else 1

    def of_farms(self, account, key, t, source=None):
        return [
            (source or self.data)[farm[key]][t] * farm["capacity"] / DATA_MW
            for farm in account.farms
        ]

    def group_of(self, account):
        group = account.keys.get("group")
        return [
            a for a in self.accounts if a is account or (group and a.keys.get("group") == group)
        ]

    def market_of(self, account):
        return (
            self.accounts if self.market.get("interaction") == "shared" else self.group_of(account)
        )

    def support_of(self, farm):
        return farm.get("support") or self.rules.get("support") or {"scheme": "none"}

    def mean_spot(self, is_counted):
        """Return the mean day-ahead price of the days that `is_counted` accepts."""
        prices = [self.spot[t] for day, ts in self.days.items() if is_counted(day) for t in ts]
        return fmean(price for price in prices if not isnan(price))

    def reference_price(self, support, t):
        if support["reference"] == "period":
            return self.spot[t]
        today = self.local[t].date()
        return self.mean_spot(lambda day: (day.year, day.month) == (today.year, today.month))

    def expected_reference_price(self, support, t):
        if support["reference"] == "period":
            return self.spot[t]
        today = self.local[t].date()
        return self.mean_spot(lambda day: 1 <= (today - day).days <= 30)

    def lowest_price(self, farm, t):
        if farm.get("min_price") != "auto":
            return farm.get("min_price", -INF)
        support, fee = self.support_of(farm), self.rules.get("production_fee", 0)
        if support["scheme"] == "none" or support.get("volume") == "capability":
            return fee
        lowest = fee - support["price"] if support["scheme"] == "premium" else -INF
        if support.get("reference") == "month":
            lowest = fee - support["price"] + self.expected_reference_price(support, t)
        suspends = support.get("suspend_at_negative_prices") or "suspend_after" in support
        return max(lowest, 0) if suspends else lowest

    def wind_shares(self, account, t, source=None):
        by_size = [farm["capacity"] / account.capacity for farm in account.farms]
        return scaled_to_one(self.of_farms(account, "forecast", t, source), by_size)

    def sell_day_ahead(self, account, product):
        price, lot = self.spot[product[0]], self.rules.get("lot_mw")
        lowest_prices = [self.lowest_price(farm, product[0]) for farm in account.farms]
        running = [not price < lowest for lowest in lowest_prices]
        forecasts = [sum(self.of_farms(account, "forecast", t)) for t in product]
        slack = account.power * account.bids_for_battery
        bets = [account.keys.get("bet_mw", 0) * wiggle(self.start_s[t], 1) for t in product]
        answers = [
            clip(f + bet, -slack, account.capacity + slack)
            for f, bet in zip(forecasts, bets, strict=True)
        ]
        low, high = -account.power, account.capacity + account.power
        if "max_bid_deviation" in self.rules:
            reach = self.rules["max_bid_deviation"] * account.capacity
            least = fmean(max(f - reach, 0) for f in forecasts)
            most = fmean(min(f + reach, account.capacity) for f in forecasts)
            edges = least - slack, most + slack
            allowed = clip(fmean(answers), *(in_lots(edge, *edges, lot) for edge in edges))
            is_alone = len(account.assets) == 1 and not {"grid_limit_mw", "battery"} & {
                *account.keys
            }
            if is_alone and "min_price" not in account.farms[0]:
                low, high = least, most
            elif allowed != fmean(answers):
                answers = [allowed] * len(product)

        totals, legs = [], []
        for t, answer, forecast in zip(product, answers, forecasts, strict=True):
            account.running[t], shares = running, self.wind_shares(account, t)
            weights = [share * runs for share, runs in zip(shares, running, strict=True)]
            wind, battery = answer * sum(weights) if answer > 0 and shares else answer, 0
            if account.bids_for_battery:
                battery = clip(wind - forecast * sum(weights), *account.battery_limits(t))
                wind -= battery
            elif account.schedules:
                battery = 3 * wiggle(self.start_s[t], 4)
            totals.append(clip(wind + battery, -account.grid, account.grid))
            legs.append(
                [wind * w for w in scaled_to_one(weights, shares)]
                + [battery] * bool(account.battery)
            )
        least = max(account.position_limits(t)[0] for t in product)
        most = min(account.position_limits(t)[1] for t in product)
        fill = in_lots(fmean(totals), clip(low, least, most), clip(high, least, most), lot)
        legs = [fmean(column) for column in zip(*legs, strict=True)]
        if isnan(price) and any(lowest > -INF for lowest in lowest_prices):
            fill = nan
        for t in product:
            account.trades[t] = [
                (shared_among_legs(fill, legs, account.fallback_shares(t)), price, 0)
            ]

    def intraday_legs(self, account, t):
        position, count = account.position(t), len(account.farms)
        latest = self.of_farms(account, "forecast", t, self.update)
        expected = [mw * runs for mw, runs in zip(latest, account.running[t], strict=True)]
        battery_held = sum(position[count:])
        answer = account.keys.get("trade_mw", 0) * wiggle(self.start_s[t], 2)
        if account.keys.get("intraday") == "follow":
            answer = (
                min(sum(expected), account.grid - battery_held) - sum(position[:count])
                if count
                else 0
            )
        gaps = [mw - sold for mw, sold in zip(expected, position, strict=False)]
        moved = [max(gap * math.copysign(1, answer), 0) for gap in gaps]
        battery = wiggle(self.start_s[t], 5) if account.schedules else 0
        if not count:
            return [answer + battery]
        if account.bids_for_battery:
            unexplained = answer - clip(answer, -sum(moved), sum(moved))
            least, most = account.battery_limits(t)
            battery = clip(unexplained, min(least - battery_held, 0), max(most - battery_held, 0))
            answer -= battery
        explained, shares = (
            clip(answer, -sum(moved), sum(moved)),
            self.wind_shares(account, t, self.update),
        )
        shares = scaled_to_one(
            [s * runs for s, runs in zip(shares, account.running[t], strict=True)], shares
        )
        firsts = scaled_to_one(moved, [0] * count)
        legs = [
            explained * first + (answer - explained) * s
            for first, s in zip(firsts, shares, strict=True)
        ]
        return legs + [battery] * bool(account.battery)

    def trade(self, venue, product):
        price, orders = fmean(self.data[venue["price"]][t] for t in product), {}
        if isnan(price):
            return
        for account in self.accounts:
            held = [sum(account.position(t)) for t in product]
            if any(map(isnan, held)):
                orders[account] = 0, [0] * len(account.assets)
                continue
            legs = [
                fmean(c)
                for c in zip(*(self.intraday_legs(account, t) for t in product), strict=True)
            ]
            volume = venue.get("max_volume_mw", INF)
            limits = [account.position_limits(t) for t in product]
            to_buy = max(least - mw for (least, _), mw in zip(limits, held, strict=True))
            to_sell = min(most - mw for (_, most), mw in zip(limits, held, strict=True))
            low, high = clip(to_buy, -volume, 0), clip(to_sell, 0, volume)
            orders[account] = in_lots(sum(legs), low, high, self.rules.get("lot_mw")), legs
        for account, (fill, legs) in orders.items():
            moved = price + venue.get("price_impact", 0) * sum(
                orders[a][0] for a in self.market_of(account)
            )
            for t in product:
                shared = shared_among_legs(fill, legs, account.fallback_shares(t))
                account.trades[t].append((shared, moved, venue.get("trading_cost", 0)))

    def share_out(self, offers, volume, earlier):
        """Return what is taken of offers, which are (account, MW, price), the cheapest first.

        Each market takes `volume`, less what `earlier` says that its accounts already supply.
        `earlier` is then updated.
        """
        taken = []
        for account, mw, price in offers:
            market = self.market_of(account)
            left = volume - sum(earlier[each] for each in market)
            rivals = [(m, p) for a, m, p in offers if a in market]
            cheaper = sum(m for m, p in rivals if p < price)
            tied = sum(m for m, p in rivals if p == price)
            taken.append(mw and mw * clip((left - cheaper) / tied, 0, 1))
        for (account, _, _), mw in zip(offers, taken, strict=True):
            earlier[account] += mw
        return taken

    def break_even(self, farm, t):
        support, fee = self.support_of(farm), self.rules.get("production_fee", 0)
        if support["scheme"] == "none" or self.is_suspended(support, t):
            return fee
        if support["scheme"] != "cfd":
            return fee - support["price"]
        if support["volume"] == "capability":
            return fee
        return fee - support["price"] + self.expected_reference_price(support, t)

    def side_prices(self, t, shift):
        """What a surplus is paid, and what a shortfall pays."""
        if self.rules["settlement"] == "single":
            long = short = self.data["imbalance_price"][t] + shift + 0 * self.spot[t]
        else:
            long = clip(self.data["down_price"][t] + shift + 0 * self.spot[t], -INF, self.spot[t])
            short = clip(self.data["up_price"][t] + shift + 0 * self.spot[t], self.spot[t], INF)
        penalty, cap = (
            self.rules.get("penalty_factor", 0),
            self.rules.get("imbalance_price_cap", INF),
        )
        return clip(long - penalty * abs(long), -INF, cap), clip(
            short + penalty * abs(short), -INF, cap
        )

    def deliver(self, account, t, periods_left):
        """Enter the output before activation. Return the wind, and the battery's limits."""
        available = self.of_farms(account, "production", t)
        farms = [
            mw if runs or not mw > 0 else 0
            for mw, runs in zip(available, account.running[t], strict=True)
        ]
        wind, battery, limits = sum(farms), 0, (0, 0)
        if account.battery:
            limits = self.physical_limits(account, wind, periods_left)
            battery = self.run_battery(account, t, wind, limits)
        most = account.grid - battery
        if account.keys.get("curtail") and account.farms and not isnan(wind):
            wanted = wanted_wind(self, account, t, wind, battery)
            most = min(most, wanted)
        if (excess := wind - most) > 0:
            shares = scaled_to_one([max(mw, 0) for mw in farms], [0] * len(farms))
            farms = [mw - excess * share for mw, share in zip(farms, shares, strict=True)]
        account.output[t] = farms + [battery] * bool(account.battery)
        return wind, limits

    def physical_limits(self, account, wind, periods_left):
        """Return the least and the most power that the battery can have in this period."""
        battery = account.battery
        gained = self.hours * battery.charge_efficiency
        spent = self.hours / battery.discharge_efficiency
        least, most = 0, battery.energy_mwh
        if hasattr(battery, "end_of_day_mwh"):
            least = max(least, battery.end_of_day_mwh - periods_left * account.power * gained)
            most = min(most, battery.end_of_day_mwh + periods_left * account.power * spent)
        limits = []
        for target in (most, least):
            mw = (account.stored - target) / (spent if account.stored > target else gained)
            limits.append(account.within_grid(clip(mw, -account.power, account.power), wind))
        return limits

    def run_battery(self, account, t, wind, limits):
        needed = (
            self.market_of(account) if self.rules.get("price_impact") else self.group_of(account)
        )
        long, short = self.side_prices(t, 0)
        if any(isnan(sum(self.of_farms(a, "production", t))) for a in needed) or (
            isnan(long) and isnan(short)
        ):
            account.resting.add(t)
            return 0
        position = account.position(t)
        asked = position[-1] if account.schedules else sum(position) - wind
        if account.bids_for_battery:
            asked = 6 * wiggle(self.start_s[t], 3)
        mw = clip(asked, *limits)
        if isnan(long + short):
            side = sign(wind + mw - sum(position))
            if mw and side and isnan(long if side > 0 else short):
                account.interrupted.add(t)
            account.resting.add(t)
            return 0
        return mw

    def shift(self, account, t):
        if not self.rules.get("price_impact"):
            return 0
        market = self.market_of(account)
        moving = sum(a.imbalance(t) for a in market)
        if self.rules.get("history_has_producer"):
            for plant in {farm["production"] for a in market for farm in a.farms}:
                moving -= self.data[plant][t] - self.data[f"{plant}_forecast"][t]
        return self.rules["price_impact"] * moving

    def settle(self, account, block):
        group, rows = self.group_of(account), {}
        for t in block:
            net, (long, short) = (
                sum(a.imbalance(t) for a in group),
                self.side_prices(t, self.shift(account, t)),
            )
            price = long + short
            if len(block) == 1:
                price = short if sign(net) < 0 or (not sign(net) and isnan(long)) else long
            if not isnan(net + price):
                rows[t] = net, long, short, self.spot[t]
        money = {
            (self.times[t], account.name, asset): nan for t in block for asset in account.assets
        }
        if not rows:
            return money
        net, long, short, spot = (fmean(column) for column in zip(*rows.values(), strict=True))
        price = short if sign(net) < 0 or isnan(long) else long
        band = self.rules.get("tolerance_band", 0) * sum(a.capacity for a in group)
        if "tolerance_band" in self.rules:
            price = spot + (price - spot) * max(abs(net) - band, 0) / max(abs(net), 1e-12)
        price -= self.rules.get("imbalance_fee", 0) * sign(net)
        for t in rows:
            for n, asset in enumerate(account.assets):
                money[self.times[t], account.name, asset] = self.hours * self.hourly_revenue(
                    account, n, t, price
                )
        return money

    def hourly_revenue(self, account, n, t, imbalance_price):
        output = account.output[t][n]
        activated = account.activated[t][n]
        traded = (output - account.position(t)[n] - activated) * imbalance_price
        for mw, price, cost in account.trades[t]:
            traded += mw[n] * (price - cost * sign(sum(mw)))
        reserves = account.reserve_money[t][n]
        if n == len(account.farms):
            discharged = max(output, 0) + account.cycled[t]
            return traded + reserves - account.battery.wear_cost * discharged
        fee = self.rules.get("production_fee", 0) * max(output, 0)
        support = self.support_of(account.farms[n])
        if support.get("volume") == "capability":
            output = self.of_farms(account, "production", t)[n]
        return self.with_support(support, t, output, traded) - fee + reserves

    def with_support(self, support, t, output, traded):
        if support["scheme"] == "none" or self.is_suspended(support, t):
            return traded
        if support["scheme"] == "feed-in":
            return output * support["price"]
        if support["scheme"] == "premium":
            return traded + output * support["price"]
        return traded + output * (support["price"] - self.reference_price(support, t))

    def is_suspended(self, support, t):
        if not self.spot[t] < 0:
            return False
        first = last = t
        while first and self.spot[first - 1] < 0:
            first -= 1
        while last + 1 < len(self.spot) and self.spot[last + 1] < 0:
            last += 1
        if "suspend_after" in support:
            return (last - first + 1) * self.hours >= 2
        return support["suspend_at_negative_prices"]
