/* Template: bearings from fixed or moving sensors. */

static inline int NAME(bearings_h)(const REAL *x, const REAL *input, REAL *out, void *context)
{
    const TYPE(bearings) *scene = (const TYPE(bearings) *)context;
    const REAL *sensors = scene->sensors ? scene->sensors : input;
    for (int i = 0; i < scene->sensor_count && sensors; i++)
        out[i] = PICK(atan2, atan2f)(x[1] - sensors[2 * i + 1], x[0] - sensors[2 * i]);
    return sensors != NULL;
}

/* d arg(z) / dz = -j / (2 z), and its conjugate. A target on a sensor has no bearing. */
static inline int NAME(bearings_jacobian)(const REAL *x, const REAL *input, REAL *out,
                                          void *context)
{
    const TYPE(bearings) *scene = (const TYPE(bearings) *)context;
    const REAL *sensors = scene->sensors ? scene->sensors : input;
    const int n = 2 * scene->states, half = n * scene->sensor_count;
    MAT(clear)(out, 2 * half);
    for (int i = 0; i < scene->sensor_count && sensors; i++, out += n) {
        const REAL re = x[0] - sensors[2 * i], im = x[1] - sensors[2 * i + 1];
        const REAL squared = re * re + im * im, scale = squared == 0 ? 0 : -1 / (2 * squared);
        out[0] = out[half] = scale * im;
        out[1] = scale * re, out[half + 1] = -out[1];
    }
    return sensors != NULL;
}
