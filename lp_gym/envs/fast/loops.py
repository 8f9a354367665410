"""`rules.py` and `view.py` as loops.

They index flat arrays, in which a row is one phone of one episode and a cell is one of its candidates. They go through
runs of episodes that are in the same slot, so that no loop has to ask which slot it is.
"""

from collections.abc import Sized

from lp_gym.envs.spaces import MAX_OBSERVED_GAIN
from lp_gym.model.arrays import Bools, Floats, Floats32, Ints, compiled

OPEN, ASK, MOVE, SHOW = 1, 2, 4, 8
_LONGEST_RUN = 128  # One run's numbers then stay in the processor's nearest cache through all the stages.


@compiled(after_rows=300)
def advance(
    bits: Floats, stages: int, observations: Floats32, candidates: Sized, num_slots: int, prefetch_slots: int,
    as_share: bool, coefficient: float, by_phone: Floats, totals: Floats, cost: Floats, task: Ints, finished: Bools,
    remaining: Floats, probabilities: Floats, slot: Ints, period: Ints,
    sizes: Floats, predictions: Floats, tasks: Ints, periods: Ints, context: Floats, unannounced: Floats, records: Ints,
    gains: Floats, history: Floats, noise: Floats,
) -> None:  # fmt: skip
    """Take a `Game` through some of the stages. Only ASK and MOVE together are a slot.

    A row of `by_phone` holds 1 ÷ Γ, and then the traits. The last ten arguments are the `Episodes`.
    """
    width, (count, phones, most), length = len(candidates), tasks.shape, gains.shape[2]
    left, chances, sent, shown = remaining.flat, probabilities.flat, bits.flat, observations.flat
    size, rows = observations.shape[1] // phones, count * phones

    def reveal(row: int, number: int) -> None:
        runs = row * width + tasks.flat[row * most + number]
        needed = left[runs] + unannounced.flat[row * most + number]
        for each in range(width):
            left[row * width + each], chances[row * width + each] = 0.0, 0.0
        left[runs], chances[runs] = needed, 1.0

    def open_period(row: int, number: int) -> None:
        for each in range(width):
            left[row * width + each] = sizes.flat[(row * most + number) * width + each]
            chances[row * width + each] = predictions.flat[(row * most + number) * width + each]
        if prefetch_slots == 0:
            reveal(row, number)

    def ask(first: int, end: int, now: int, clock: int) -> None:
        cells = range(first * phones * width, end * phones * width)
        if now >= num_slots - 1:
            for cell in cells:
                sent[cell] = left[cell] if chances[cell] > 0 and now < num_slots else 0.0
        elif as_share:
            for cell in cells:
                sent[cell] = left[cell] * min(max(0.5 * (sent[cell] + 1.0), 0.0), 1.0)
        else:
            for cell in cells:
                sent[cell] = min(max(sent[cell], 0.0), left[cell])
        for row in range(first * phones, end * phones):
            total = 0.0
            for each in range(width):
                total += sent[row * width + each]
            totals.flat[row], totals.flat[rows + row] = total, gains.flat[row * length + clock]
        if coefficient:
            for row in range(first, end):
                cost.flat[row] = coefficient * (totals.flat[row] * totals.flat[row]) / totals.flat[rows + row]

    def move(first: int, end: int, now: int, number: int) -> None:
        if not coefficient:
            for row in range(first * phones, end * phones):
                asked, handled = totals.flat[row], totals.flat[2 * rows + row]
                if handled < asked:
                    for each in range(width):
                        sent[row * width + each] *= handled / asked
        for cell in range(first * phones * width, end * phones * width):
            left[cell] -= sent[cell]
        for episode in range(first, end):
            slot.flat[episode] = now + 1
        if now + 1 == prefetch_slots:
            for row in range(first * phones, end * phones):
                reveal(row, number)
        if now + 1 == num_slots and number + 1 < most:  # Programs may go on. They have one phone.
            for row in range(first, end):
                if number + 1 < periods.flat[row]:
                    # The task of the period that has just ended is still the one reported.
                    slot[row], period[row], finished[row] = 0, number + 1, False
                    open_period(row, number + 1)

    def show(first: int, end: int, now: int, clock: int) -> None:
        elapsed = now / num_slots
        for phone in range(phones):
            unit = by_phone[phone, 0]
            for row in range(first * phones + phone, end * phones, phones):
                for each in range(width):
                    shown[row * size + each] = left[row * width + each] * unit
                for each in range(width):
                    shown[row * size + width + 2 + each] = chances[row * width + each]
                shown[row * size + width] = elapsed
                shown[row * size + width + 1] = min(gains.flat[row * length + clock], MAX_OBSERVED_GAIN)
        if size > 2 * width + 2 or history.size or noise.size:
            start, before, traits = 2 * width + 2 + context.shape[3], history.shape[2], by_phone.shape[1] - 1
            earlier = size - start - traits
            for row in range(first * phones, end * phones):
                episode, phone = divmod(row, phones)
                for each in range(context.shape[3]):
                    shown[row * size + 2 * width + 2 + each] = context[episode, phone, period[episode], each]
                for each in range(earlier + 1):
                    place = clock + each
                    gain = history[episode, phone, place] if place < before else gains[episode, phone, place - before]
                    gain = gain * noise[episode, phone, place] if noise.size else gain
                    shown[row * size + (start + each if each < earlier else width + 1)] = min(gain, MAX_OBSERVED_GAIN)
                for each in range(traits):
                    shown[row * size + start + earlier + each] = by_phone[phone, 1 + each]

    def end_of_run(first: int, limit: int) -> int:
        end = first + 1
        while end < limit and slot.flat[end] == slot.flat[first] and period.flat[end] == period.flat[first]:
            end += 1
        return end

    if stages & OPEN:
        for episode in range(count):
            slot.flat[episode], period.flat[episode] = 0, 0
    end = 0
    while end < count:
        first, end = end, end_of_run(end, min(end + _LONGEST_RUN, count))
        now, number = slot[first], period[first]
        if stages & OPEN:
            for row in range(first * phones, end * phones):
                open_period(row, 0)
        if stages & ASK:
            ask(first, end, now, number * num_slots + min(now, num_slots - 1))
        else:
            for episode in range(first, end):
                cost.flat[episode] = 0.0
        if not stages & SHOW:
            continue
        moves = stages & MOVE != 0 and now < num_slots
        for episode in range(first, end):
            finished.flat[episode] = now + moves == num_slots
        for row in range(first * phones, end * phones):
            task.flat[row] = tasks.flat[row * most + number] if now + moves >= prefetch_slots else -1
        if moves:
            move(first, end, now, number)
        while first < end:  # Programs' episodes may have parted.
            last = end_of_run(first, end) if most > 1 else end
            show(first, last, slot[first], period[first] * num_slots + min(slot[first], num_slots - 1))
            first = last
