/* Template: saturation. WLKF_SAMPLE is int16_t for Q15, and int32_t for Q31. */

static inline WLKF_SAMPLE WLKF_Q(saturate)(int64_t value)
{
    const int64_t most = WLKF_SAMPLE_MAX, least = -most - 1;
    return (WLKF_SAMPLE)(value > most ? most : value < least ? least : value);
}
