"""Per-key state as releases stored it. A savepoint holds these bytes, so never rewrite them."""

import lzma
from pathlib import Path

import pytest

from subsieve import InputError
from subsieve.engine import local
from subsieve.engine.lane import Lane
from subsieve.engine.outcome import conclude
from subsieve.engine.planning.plan import Plan
from subsieve.formats.columns.layout import Layout
from subsieve.formats.memory.containers import batches_of
from subsieve.oracles import Coverage, FacilityLocation
from subsieve.transforms.coders import ParcelCoder
from subsieve.transforms.common.lanes import Stage
from tests.release import corners

STORED = Path(__file__).parent / "stored"
FIRST = [
    {"id": "a", "items": [1, 2, 3, 4]},
    {"id": "b", "items": [1, 2]},
    {"id": "c", "items": [5]},
]
LATER = [{"id": "d", "items": [1, 6, 7, 8]}]


def stage_of(algorithm, lanes=1):
    plan = Plan.of(Coverage(), 2, None, algorithm, layout=Layout(items="items", id="id"))
    return Stage(plan, 0, lanes)


def fed(stage, lane, rows, start):
    for chunk in local.chunks_of(stage.plan, batches_of(rows, start)):
        lane.receive(chunk)
    return lane


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("algorithm", ["ladder", "sieve", "reduction"])
def test_a_stored_lane_goes_on_with_a_stored_chunk(algorithm, version):
    stage = stage_of(algorithm)
    lane = stage.restore(0, (STORED / f"lane-{algorithm}-v{version}.bin").read_bytes())
    lane.receive(ParcelCoder().decode((STORED / f"parcel-v{version}.bin").read_bytes()))
    summary = conclude(stage.plan, lane.outcome()).summary
    assert (summary.records, summary.value, summary.rows_read) == ([FIRST[0], *LATER], 7, 4)
    fresh = fed(stage, fed(stage, Lane(stage.plan, 0), FIRST, 0), LATER, 3)
    assert summary.guarantee == conclude(stage.plan, fresh.outcome()).summary.guarantee


@pytest.mark.parametrize(("algorithm", "rows_read"), [("ladder", 12), ("sieve", 4200)])
def test_a_lane_of_facility_location_picks_from_old_and_new_rows(algorithm, rows_read):
    """The first lane is warming up, and the second is past that."""
    layout = Layout(features=("x",), width=2, id="id")
    stage = Stage(Plan.of(FacilityLocation(), 4, None, algorithm, layout=layout), 0, 1)
    packed = (STORED / f"lane-facility-{algorithm}-0.2.0.bin.xz").read_bytes()
    lane = stage.restore(0, lzma.decompress(packed))
    fed(stage, lane, corners.rows(range(rows_read, 2 * rows_read), [2, 3]), rows_read)
    summary = conclude(stage.plan, lane.outcome()).summary
    assert (corners.corners_of(summary.records), summary.rows_read) == ([0, 1, 2, 3], 2 * rows_read)


def test_state_for_another_number_of_lanes_is_refused():
    with pytest.raises(InputError, match="for 1 lanes, not 2"):
        stage_of("sieve", 2).restore(0, (STORED / "lane-sieve-v1.bin").read_bytes())
