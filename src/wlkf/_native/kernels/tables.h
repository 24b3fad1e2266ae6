/* The tables of model.h and results.h for the bindings: their rows, and structs that have a pointer
 * for each row in either precision. */
#pragma once

#include <wlkf/model.h>
#include <wlkf/results.h>
#include <wlkf/status.h>

typedef struct {
    const char *name, *kind, *axes;
} table_row;

#define MODEL_ROW(name, part, kind, rows, columns) {#name, #kind, #rows #columns},
#define RESULT_ROW(name, type, axes) {#name, #type, axes},
#define POINTER(name, ...) void *name;
#define MODEL_INDEX(name, ...) MODEL_ROW_##name,

/* clang-format off */
#define MODEL_ROWS (const table_row[]){WLKF_MODEL_ARRAYS_(MODEL_ROW, p, q) {NULL}}
#define KALMAN_RESULT_ROWS (const table_row[]){WLKF_KALMAN_RESULTS_(RESULT_ROW) {NULL}}
#define ADAPTIVE_RESULT_ROWS (const table_row[]){WLKF_ADAPTIVE_RESULTS_(RESULT_ROW) {NULL}}
#define GRID_RESULT_ROWS (const table_row[]){WLKF_GRID_RESULTS_(RESULT_ROW) {NULL}}
#define SYNCHROPHASOR_RESULT_ROWS (const table_row[]){WLKF_SYNCHROPHASOR_RESULTS_(RESULT_ROW) {NULL}}
#define INTERACTING_RESULT_ROWS (const table_row[]){WLKF_INTERACTING_RESULTS_(RESULT_ROW) {NULL}}
#define CARRIER_RESULT_ROWS (const table_row[]){WLKF_CARRIER_RESULTS_(RESULT_ROW) {NULL}}
#define EQUALIZER_RESULT_ROWS (const table_row[]){WLKF_EQUALIZER_RESULTS_(RESULT_ROW) {NULL}}

enum { WLKF_MODEL_ARRAYS_(MODEL_INDEX, p, q) MODEL_ARRAY_COUNT };
typedef struct { WLKF_MODEL_ARRAYS_(POINTER, p, q) } model_pointers;
typedef struct { WLKF_KALMAN_RESULTS_(POINTER) } result_pointers;
/* clang-format on */

/* A block for a Kalman filter, of any kind. Python has checked its values. */
typedef struct {
    const void *y;
    size_t count;
    int predicts; /* 0 for an update alone */
    model_pointers per_sample;
    result_pointers out;
} kalman_call;
