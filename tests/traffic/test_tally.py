from traffic.record import Arrivals, Departures, Record
from traffic.tally import Window, tally

STAYS = [{"h"}]


def counted(arrivals, windows, packets=10):
    """Packet n leaves at time n. Each host gets the numbers listed for it, one every second."""
    departures = Departures(1)
    frames = [departures.stamp(0, b"same payload", float(n)) for n in range(packets)]
    heard = {host: Arrivals() for host in arrivals}
    for host, numbers in arrivals.items():
        now = 0.0
        for number in numbers:
            now = max(now, number + 0.5)
            heard[host].note(frames[number], now)
        heard[host].note(b"somebody else's frame, with no stamp", now)
    return tally(Record(departures, heard), windows)


def test_harm_goes_to_the_migration_in_which_a_packet_was_sent():
    windows = [Window(0, 0, 0, STAYS, STAYS), Window(5, 5, 5, STAYS, STAYS)]
    first, second = counted({"h": [0, 3, 4, 5, 7, 6, 7, 7, 8, 9]}, windows).receptions[0].windows
    assert (first.sent, first.lost, first.duplicated, first.reordered) == (5, 2, 0, 0)
    assert (second.sent, second.lost, second.duplicated, second.reordered) == (5, 0, 2, 1)
    assert first.longest_gap_s == 3


def test_hosts_that_come_and_go_are_owed_only_their_part():
    window = Window(0, 3, 7, [{"leaver"}], [{"joiner"}])
    joiner, leaver = counted({"leaver": [0, 1, 2, 3], "joiner": [6, 8, 9]}, [window]).receptions
    assert (leaver.windows[0].sent, leaver.windows[0].lost) == (3, 0)
    assert (joiner.windows[0].sent, joiner.windows[0].lost) == (3, 1)


def test_a_silent_host_loses_everything_and_a_wrong_one_gets_strays():
    result = counted({"other": [1, 2]}, [Window(0, 0, 0, STAYS, STAYS)])
    assert (result.receptions[0].windows[0].lost, result.strays) == (10, 2)
