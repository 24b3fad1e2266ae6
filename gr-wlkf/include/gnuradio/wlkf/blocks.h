// wlkf's filters as GNU Radio blocks. The streams are gr_complex, and the arithmetic is in double.
// A wrong setting throws std::invalid_argument, and an infinite sample std::runtime_error.
#pragma once

#include <gnuradio/sync_block.h>

#include <complex>
#include <string>
#include <vector>

namespace gr::wlkf
{

using values = std::vector<std::complex<double>>;

// An input and an output for each row of H. Matrices are row-major. One value stands for that
// multiple of the identity in Q, R and their pseudo parts, and no values for zero.
struct kalman_filter : virtual sync_block {
    using sptr = std::shared_ptr<kalman_filter>;
    static sptr make(const values &F, const values &H, const values &Q, const values &R,
                     const values &F_conj = {}, const values &H_conj = {},
                     const values &Q_pseudo = {}, const values &R_pseudo = {},
                     const values &state_offset = {});
};

// An input for each antenna. The outputs are the soft symbols and, as bytes, the lock. A tag with
// the key `training_start_tag` marks the sample on which the training sequence's first symbol is
// centred. `rule` is rls, nlms or kalman, and `stagger` is none, msk or oqpsk.
struct equalizer : virtual block {
    using sptr = std::shared_ptr<equalizer>;
    static sptr make(const values &points, const values &training_sequence,
                     const std::string &training_start_tag = "corr_est", int taps = 16,
                     int samples_per_symbol = 2, int antennas = 1, const std::string &rule = "rls",
                     double forgetting = 0.999, bool track_carrier = false,
                     bool widely_linear = true, const std::string &stagger = "none");
};

// The outputs are the samples without their carrier, its frequency as floats, and the lock.
struct carrier_tracker : virtual sync_block {
    using sptr = std::shared_ptr<carrier_tracker>;
    static sptr make(double sample_rate, const values &points);
};

// The output is taps / 2 samples late, and so are its tags.
struct iq_balancer : virtual sync_block {
    using sptr = std::shared_ptr<iq_balancer>;
    static sptr make(double memory = 1e6, int taps = 1);
};

} // namespace gr::wlkf
