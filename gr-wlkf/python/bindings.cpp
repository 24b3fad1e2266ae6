#include <gnuradio/wlkf/blocks.h>
#include <pybind11/complex.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

namespace py = pybind11;
using namespace gr::wlkf;
using namespace py::literals;

template <class Block, class... Bases>
using bound = py::class_<Block, Bases..., gr::block, gr::basic_block, std::shared_ptr<Block>>;

PYBIND11_MODULE(wlkf, m)
{
    py::module::import("gnuradio.gr");
    const values none;
    bound<kalman_filter, gr::sync_block>(m, "kalman_filter")
        .def(py::init(&kalman_filter::make), "F"_a, "H"_a, "Q"_a, "R"_a, "F_conj"_a = none,
             "H_conj"_a = none, "Q_pseudo"_a = none, "R_pseudo"_a = none, "state_offset"_a = none);
    bound<equalizer>(m, "equalizer")
        .def(py::init(&equalizer::make), "points"_a, "training_sequence"_a,
             "training_start_tag"_a = "corr_est", "taps"_a = 16, "samples_per_symbol"_a = 2,
             "antennas"_a = 1, "rule"_a = "rls", "forgetting"_a = 0.999, "track_carrier"_a = false,
             "widely_linear"_a = true, "stagger"_a = "none");
    bound<carrier_tracker, gr::sync_block>(m, "carrier_tracker")
        .def(py::init(&carrier_tracker::make), "sample_rate"_a, "points"_a = values{-1, 1});
    bound<iq_balancer, gr::sync_block>(m, "iq_balancer")
        .def(py::init(&iq_balancer::make), "memory"_a = 1e6, "taps"_a = 1);
}
