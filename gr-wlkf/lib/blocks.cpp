#include <gnuradio/io_signature.h>
#include <gnuradio/wlkf/blocks.h>
#include <wlkf/wlkf.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace gr::wlkf
{
namespace
{

double *reals(values &v) { return v.empty() ? nullptr : reinterpret_cast<double *>(v.data()); }

void require(wlkf_status status)
{
    if (status != WLKF_OK)
        throw std::invalid_argument(wlkf_message(status));
}

void check(wlkf_progress progress, uint64_t first)
{
    if (progress.status != WLKF_OK)
        throw std::runtime_error("sample " + std::to_string(first + progress.samples) + ": " +
                                 wlkf_message(progress.status));
}

int choice(const std::string &name, const std::string &given, std::vector<std::string> names)
{
    const auto found = std::find(names.begin(), names.end(), given);
    if (found == names.end())
        throw std::invalid_argument(name + " must be " + names[0] + ", " + names[1] + " or " +
                                    names[2] + ", not " + given);
    return int(found - names.begin());
}

io_signature::sptr streams(int count)
{
    return io_signature::make(count, count, sizeof(gr_complex));
}

// From a buffer for each stream to the rows that wlkf takes, and back.
double *gather(values &rows, const gr_vector_const_void_star &in, size_t count)
{
    rows.resize(count * in.size() + 1);
    for (size_t i = 0; i < in.size(); i++)
        for (size_t t = 0; t < count; t++)
            rows[t * in.size() + i] = static_cast<const gr_complex *>(in[i])[t];
    return reals(rows);
}

void scatter(const values &rows, void *const *out, size_t width, size_t count)
{
    for (size_t i = 0; i < width; i++)
        for (size_t t = 0; t < count; t++)
            static_cast<gr_complex *>(out[i])[t] = gr_complex(rows[t * width + i]);
}

// The sizes that F and H give.
int states_of(const values &F)
{
    const int p = int(std::lround(std::sqrt(F.size())));
    if (p < 1 || p > WLKF_MAX_SIZE || size_t(p * p) != F.size())
        throw std::invalid_argument("F must be a square matrix");
    return p;
}

int rows_of(const values &F, const values &H)
{
    const size_t p = states_of(F);
    if (H.empty() || H.size() % p || H.size() / p > WLKF_MAX_SIZE)
        throw std::invalid_argument("H must have " + std::to_string(p) + " values for each input");
    return int(H.size() / p);
}

values shaped(const std::string &name, values given, size_t rows, size_t columns)
{
    if (given.size() == 1 && (name[0] == 'Q' || name[0] == 'R')) {
        given.resize(rows * columns);
        for (size_t i = 1; i < rows; i++)
            given[i * columns + i] = given[0];
    }
    if (!given.empty() && given.size() != rows * columns)
        throw std::invalid_argument(name + " must have " + std::to_string(rows * columns) +
                                    " values");
    return given;
}

class kalman_filter_impl : public kalman_filter
{
    std::vector<char> memory;
    wlkf_kalman_f64 *kf = nullptr;
    values y, output;

  public:
    kalman_filter_impl(int p, int q, const wlkf_model_f64 &model)
        : sync_block("wlkf_kalman_filter", streams(q), streams(q)),
          memory(WLKF_KALMAN_BYTES_F64(p, q))
    {
        const wlkf_kalman_config_f64 config = {p, q, model, {}, WLKF_FORM_DEFAULT};
        require(wlkf_kalman_init_f64(&kf, memory.data(), memory.size(), &config));
        set_tag_propagation_policy(TPP_ONE_TO_ONE);
    }

    int work(int count, gr_vector_const_void_star &in, gr_vector_void_star &out) override
    {
        wlkf_outputs_f64 results = {};
        output.resize(count * out.size());
        results.output = reals(output);
        check(wlkf_kalman_filter_f64(kf, gather(y, in, count), count, nullptr, &results),
              nitems_read(0));
        scatter(output, out.data(), out.size(), count);
        return count;
    }
};

class equalizer_impl : public equalizer
{
    std::vector<char> memory;
    wlkf_equalizer_f64 *eq = nullptr;
    const int samples_per_symbol;
    const values training;
    const pmt::pmt_t key;
    values x, output, known; // `known` starts at the next symbol to be written

    void queue_training(size_t count)
    {
        std::vector<tag_t> tags;
        get_tags_in_window(tags, 0, 0, count, key);
        for (const tag_t &tag : tags) {
            const uint64_t symbol = (tag.offset + samples_per_symbol / 2) / samples_per_symbol;
            const size_t first = symbol - std::min(symbol, nitems_written(0));
            known.resize(std::max(known.size(), first + training.size()), NAN);
            std::copy(training.begin(), training.end(), known.begin() + first);
        }
    }

  public:
    equalizer_impl(const wlkf_equalizer_config_f64 &c, const values &training,
                   const std::string &tag)
        : block("wlkf_equalizer", streams(c.antennas),
                io_signature::makev(1, 2, {sizeof(gr_complex), 1})),
          memory(WLKF_EQUALIZER_BYTES_F64(c.rule, c.taps, c.antennas, c.point_count)),
          samples_per_symbol(c.samples_per_symbol), training(training), key(pmt::intern(tag))
    {
        require(wlkf_equalizer_init_f64(&eq, memory.data(), memory.size(), &c));
        set_relative_rate(1, uint64_t(samples_per_symbol));
    }

    void forecast(int count, gr_vector_int &needed) override
    {
        std::fill(needed.begin(), needed.end(), (count - 1) * samples_per_symbol + 1);
    }

    int general_work(int room, gr_vector_int &given, gr_vector_const_void_star &in,
                     gr_vector_void_star &out) override
    {
        const size_t count =
            std::min(*std::min_element(given.begin(), given.end()), room * samples_per_symbol);
        wlkf_equalizer_outputs_f64 results = {};
        size_t written = 0;
        queue_training(count);
        output.resize(room);
        results.output = reals(output);
        results.locked = out.size() > 1 ? static_cast<unsigned char *>(out[1]) : nullptr;
        check(wlkf_equalizer_filter_f64(eq, gather(x, in, count), count, reals(known), known.size(),
                                        &results, &written),
              nitems_read(0));
        known.erase(known.begin(), known.begin() + std::min(written, known.size()));
        scatter(output, out.data(), 1, written);
        consume_each(int(count));
        return int(written);
    }
};

class carrier_tracker_impl : public carrier_tracker
{
    wlkf_carrier_f64 tracker;
    values z, output;
    std::vector<double> frequency;

  public:
    carrier_tracker_impl(double sample_rate, values points)
        : sync_block("wlkf_carrier_tracker", streams(1),
                     io_signature::makev(1, 3, {sizeof(gr_complex), sizeof(float), 1}))
    {
        require(wlkf_carrier_init_f64(&tracker, sample_rate, reals(points), int(points.size())));
    }

    int work(int count, gr_vector_const_void_star &in, gr_vector_void_star &out) override
    {
        wlkf_carrier_outputs_f64 results = {};
        output.resize(count), frequency.resize(count);
        results.output = reals(output), results.frequency = frequency.data();
        results.locked = out.size() > 2 ? static_cast<unsigned char *>(out[2]) : nullptr;
        check(wlkf_carrier_filter_f64(&tracker, gather(z, in, count), count, &results),
              nitems_read(0));
        scatter(output, out.data(), 1, count);
        if (out.size() > 1)
            std::copy(frequency.begin(), frequency.end(), static_cast<float *>(out[1]));
        return count;
    }
};

class iq_balancer_impl : public iq_balancer
{
    wlkf_fir_balancer_f64 balancer;
    values z, output;

  public:
    iq_balancer_impl(double memory, int taps)
        : sync_block("wlkf_iq_balancer", streams(1), streams(1))
    {
        require(wlkf_fir_balancer_init_f64(&balancer, memory, taps));
        declare_sample_delay(taps / 2);
    }

    int work(int count, gr_vector_const_void_star &in, gr_vector_void_star &out) override
    {
        output.resize(count);
        check(wlkf_fir_balancer_filter_f64(&balancer, gather(z, in, count), count, reals(output)),
              nitems_read(0));
        scatter(output, out.data(), 1, count);
        return count;
    }
};

} // namespace

kalman_filter::sptr kalman_filter::make(const values &F, const values &H, const values &Q,
                                        const values &R, const values &F_conj, const values &H_conj,
                                        const values &Q_pseudo, const values &R_pseudo,
                                        const values &state_offset)
{
    const int p = states_of(F), q = rows_of(F, H);
    values a[] = {F,
                  H,
                  shaped("Q", Q, p, p),
                  shaped("R", R, q, q),
                  shaped("F_conj", F_conj, p, p),
                  shaped("H_conj", H_conj, q, p),
                  shaped("Q_pseudo", Q_pseudo, p, p),
                  shaped("R_pseudo", R_pseudo, q, q),
                  shaped("state_offset", state_offset, p, 1)};
    const wlkf_model_f64 model = {reals(a[0]), reals(a[1]), reals(a[2]), reals(a[3]), reals(a[4]),
                                  reals(a[5]), reals(a[6]), reals(a[7]), reals(a[8])};
    return gnuradio::make_block_sptr<kalman_filter_impl>(p, q, model);
}

equalizer::sptr equalizer::make(const values &points, const values &training_sequence,
                                const std::string &training_start_tag, int taps,
                                int samples_per_symbol, int antennas, const std::string &rule,
                                double forgetting, bool track_carrier, bool widely_linear,
                                const std::string &stagger)
{
    if (taps < 1 || antennas < 1 || taps > WLKF_MAX_SIZE / antennas)
        require(WLKF_BAD_SIZE);
    values own = points;
    for (auto &point : own) // GNU Radio's own BPSK may have rounding there
        point.imag(std::abs(point.imag()) < 1e-6 * std::abs(point) ? 0 : point.imag());
    const wlkf_equalizer_config_f64 config = {
        reals(own),
        int(own.size()),
        wlkf_stagger(choice("stagger", stagger, {"none", "msk", "oqpsk"})),
        taps,
        samples_per_symbol,
        antennas,
        wlkf_equalizer_rule(choice("rule", rule, {"rls", "nlms", "kalman"})),
        forgetting,
        track_carrier,
        !widely_linear};
    return gnuradio::make_block_sptr<equalizer_impl>(config, training_sequence, training_start_tag);
}

carrier_tracker::sptr carrier_tracker::make(double sample_rate, const values &points)
{
    return gnuradio::make_block_sptr<carrier_tracker_impl>(sample_rate, points);
}

iq_balancer::sptr iq_balancer::make(double memory, int taps)
{
    return gnuradio::make_block_sptr<iq_balancer_impl>(memory, taps);
}

} // namespace gr::wlkf
