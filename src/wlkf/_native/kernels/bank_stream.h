/* Writing a row of states, one to a channel, past the caches. An ordinary store first reads its
 * line from memory, and that is a quarter of the traffic that limits a bank of one state.
 *
 * Such stores take whole cache lines, and a row starts `skew` reals into one. So each line is the
 * end of one vector and the start of the next, and the row's two ends are stored as usual. */
#pragma once

#include "bank_lanes.h"

#define CAN_STREAM (WLKF_DOUBLE_LANES == 8)

#if CAN_STREAM

typedef struct {
    REAL *line;
    wide last;
    __m512i shift;
    mask head, wanted; /* the lanes of the first line that are the row's, and of the next line */
} stream;

WLKF_INLINE stream open_stream(REAL *row)
{
    const int skew = (int)((uintptr_t)row / sizeof(REAL) % WIDTH);
    const integers shift = (integers){8, 9, 10, 11, 12, 13, 14, 15} - skew;
    const mask head = (mask)(255 << skew);
    return (stream){(REAL *)((uintptr_t)row & ~(uintptr_t)63), ZERO, (__m512i)shift, head, head};
}

WLKF_INLINE void stream_vector(stream *s, wide next)
{
    const wide line = _mm512_permutex2var_pd(s->last, s->shift, next);
    if (WLKF_RARELY(!all_lanes(s->wanted)))
        _mm512_mask_store_pd(s->line, s->wanted, line);
    else
        _mm512_stream_pd(s->line, line);
    s->line += WIDTH, s->last = next, s->wanted = 255;
}

WLKF_INLINE void stream_states(stream *s, wide re, wide im, int is_last)
{
    stream_vector(s, SHUFFLE(re, im, LOWER));
    stream_vector(s, SHUFFLE(re, im, UPPER));
    if (WLKF_RARELY(is_last))
        s->wanted = (mask)~s->head, stream_vector(s, ZERO);
}

/* Before another thread may read the rows. */
WLKF_INLINE void finish_streams(void) { _mm_sfence(); }

#endif
