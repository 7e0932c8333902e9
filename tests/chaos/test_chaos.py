from tests.chaos.faults import KILLS, OTHERS, strike
from tests.chaos.world import World
from tests.postgres import Server


def test_no_write_is_lost_under_each_kind_of_fault(tmp_path):
    with Server() as server, World(tmp_path, server, seed=1) as world:
        strike(world, KILLS + OTHERS)
        assert world.faults() == []
        assert world.checker.writes > 300


def test_the_checker_catches_a_merge_that_drops_the_loser(tmp_path, postgres):
    with World(tmp_path, postgres, seed=1, sabotage=True) as world:
        for member in world.members:
            member.stop()
        for member in world.members:
            world.write(member, "table", "k0")
        for member in world.members:
            member.start()
        assert ["is lost" in fault for fault in world.faults()] == [True, True]
