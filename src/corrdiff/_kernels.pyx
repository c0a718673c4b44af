"""The compiled kernels, layer by layer. Each file uses only those above it, which tools/check_layers.py checks.

This is the baseline build, and the modules for wider instruction sets include it. The build writes parameters.pxi from
_runtime/parameters.py, delays.pxi from the files in kernels/delays/, and stamp.pxi.
"""

include "parameters.pxi"

include "kernels/system/system.pxi"

include "kernels/simd/lanes.pxi"
include "kernels/simd/vector_maths.pxi"

include "kernels/numerics/estimate.pxi"
include "kernels/numerics/slopes.pxi"
include "kernels/numerics/complex.pxi"
include "kernels/numerics/quadrature.pxi"
include "kernels/numerics/rules.pxi"
include "kernels/numerics/tables.pxi"
include "kernels/numerics/curves.pxi"
include "kernels/numerics/interval.pxi"
include "kernels/numerics/orthant.pxi"
include "kernels/numerics/bvn.pxi"
include "kernels/numerics/random.pxi"
include "kernels/numerics/variates.pxi"

include "kernels/wedge/wedge.pxi"
include "kernels/wedge/problem.pxi"
include "kernels/wedge/varied_drift.pxi"
include "kernels/wedge/far_bounds.pxi"
include "kernels/wedge/lone.pxi"
include "kernels/wedge/images.pxi"
include "kernels/wedge/series.pxi"
include "kernels/wedge/diffraction.pxi"
include "kernels/wedge/image_groups.pxi"
include "kernels/wedge/kink.pxi"
include "kernels/wedge/bridge.pxi"
include "kernels/wedge/density.pxi"
include "kernels/wedge/waves.pxi"
include "kernels/wedge/tile_terms.pxi"
include "kernels/wedge/tile.pxi"

include "kernels/chain/source.pxi"
include "kernels/chain/readout.pxi"
include "kernels/chain/delay.pxi"

include "kernels/exit/blur.pxi"
include "kernels/exit/blurred_terms.pxi"
include "kernels/exit/slab.pxi"
include "kernels/exit/exit_diffraction.pxi"
include "kernels/exit/loser_sum.pxi"
include "kernels/exit/wave_sum.pxi"
include "kernels/exit/image_masses.pxi"
include "kernels/exit/late_exit.pxi"
include "kernels/exit/collinear.pxi"
include "kernels/exit/joint.pxi"
include "kernels/exit/exit.pxi"
include "kernels/exit/interleaved.pxi"
include "kernels/exit/varied_start.pxi"
include "kernels/exit/start_pieces.pxi"
include "kernels/exit/densities.pxi"
include "kernels/exit/blurred_exits.pxi"
include "kernels/exit/reported.pxi"
include "kernels/exit/second_hit.pxi"

include "kernels/readouts/window.pxi"
include "kernels/readouts/moving_window.pxi"
include "kernels/readouts/rating.pxi"

include "kernels/time/adaptive.pxi"
include "kernels/time/peaks.pxi"
include "kernels/time/edges.pxi"
include "kernels/time/on_the_line.pxi"
include "kernels/time/breakpoints.pxi"
include "kernels/time/short_range.pxi"
include "kernels/time/short_nodes.pxi"
include "kernels/time/short_integrand.pxi"
include "kernels/time/short_rule.pxi"
include "kernels/time/exit_time.pxi"
include "kernels/time/rectangle.pxi"
include "kernels/time/never.pxi"
include "kernels/time/survival.pxi"
include "kernels/time/both_hit.pxi"

include "kernels/trial/response.pxi"
include "kernels/trial/lapse.pxi"
include "kernels/trial/likelihood.pxi"
include "kernels/trial/sample.pxi"

include "kernels/strip/course.pxi"
include "kernels/strip/blocks.pxi"
include "kernels/strip/elements.pxi"
include "kernels/strip/panel.pxi"
include "kernels/strip/step.pxi"
include "kernels/strip/errors.pxi"
include "kernels/strip/mesh.pxi"
include "kernels/strip/record.pxi"
include "kernels/strip/march.pxi"
include "kernels/strip/stages.pxi"

include "kernels/shift/plane_panel.pxi"
include "kernels/shift/solved.pxi"
include "kernels/shift/lines.pxi"
include "kernels/shift/planes.pxi"
include "kernels/shift/gaussian.pxi"
include "kernels/shift/blend.pxi"
include "kernels/shift/exits.pxi"
include "kernels/shift/positions.pxi"

include "kernels/blocks/lone_sums.pxi"
include "kernels/blocks/chances.pxi"
include "kernels/blocks/mean_rule.pxi"
include "kernels/blocks/last_distance.pxi"
include "kernels/blocks/normal_mean.pxi"
include "kernels/blocks/triple.pxi"
include "kernels/blocks/members.pxi"

include "kernels/sources/exact.pxi"
include "kernels/sources/solved.pxi"
include "kernels/sources/lones.pxi"
include "kernels/sources/product.pxi"

include "delays.pxi"

include "kernels/engine/dtypes.pxi"
include "kernels/engine/threads.pxi"
include "kernels/engine/broadcast.pxi"
include "kernels/engine/crowds.pxi"
include "kernels/engine/elementwise.pxi"
include "kernels/engine/arrays.pxi"

include "kernels/ops/units.pxi"
include "kernels/ops/validity.pxi"
include "kernels/ops/call.pxi"
include "kernels/ops/shortcuts.pxi"
include "kernels/ops/result_tables.pxi"
include "kernels/ops/job.pxi"
include "kernels/ops/positions.pxi"
include "kernels/ops/exits.pxi"
include "kernels/ops/fast_trials.pxi"
include "kernels/ops/trials.pxi"
include "kernels/ops/stages.pxi"
include "kernels/ops/spans.pxi"
include "kernels/ops/entry.pxi"
include "kernels/ops/product_entry.pxi"
include "kernels/ops/xla.pxi"
include "kernels/ops/grid.pxi"
include "kernels/ops/crossings.pxi"
include "kernels/ops/simulate.pxi"
include "kernels/ops/freeze.pxi"

include "stamp.pxi"

OPENMP = bool(HAS_OPENMP)


def max_threads():
    return thread_limit()


def keep_to_one_thread():
    """For a forked child, in which GNU OpenMP would wait for its parent's threads for ever."""
    global forked
    forked = True


def supported_level():
    return widest_instruction_set()
