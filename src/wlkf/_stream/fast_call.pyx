"""The usual call of `filter`, whose arrays need no converting and no second look.

The general way costs as much as ten thousand settled samples, which counts on short blocks. This
one takes only what it lists and what is plainly right, and leaves the explaining to that.
"""

cimport numpy as cnp

from .._core cimport is_plain

cnp.import_array()

cdef enum:
    MOST_NEW_BYTES = 1 << 26  # beyond which the general way asks whether they fit


cdef bint overlaps(cnp.ndarray array, others) except -1:
    cdef char *start = cnp.PyArray_BYTES(array)
    cdef char *end = start + cnp.PyArray_NBYTES(array)
    cdef cnp.ndarray other
    for other in others:
        if start < cnp.PyArray_BYTES(other) + cnp.PyArray_NBYTES(other):
            if cnp.PyArray_BYTES(other) < end:
                return True
    return False


cdef class FastCall:
    """It takes up to `longest` samples of y, and the per-sample arrays that are in `forms`.

    `forms` has the shapes that a sample of each may have. `results` maps the shape of a sample of y
    to the ResultShapes. It gives them all, or `only` some. All inputs are of the complex `dtype`.
    """

    cdef dict forms, results, kinds
    cdef tuple only
    cdef Py_ssize_t longest

    def __init__(self, dict forms, dict results, cnp.dtype dtype, Py_ssize_t longest, only=None):
        self.forms, self.results, self.longest, self.only = forms, results, longest, only
        real = cnp.NPY_FLOAT64 if dtype.num == cnp.NPY_COMPLEX128 else cnp.NPY_FLOAT32
        self.kinds = {"c": dtype.num, "f": real, "b": cnp.NPY_BOOL}

    def plan(self, y, keep, out, dict per_sample):
        """The inputs, the outputs and their ResultShapes, or None."""
        cdef cnp.npy_intp[8] dimensions
        cdef cnp.npy_intp count, size = 0
        cdef int axis, kind = self.kinds["c"]
        cdef tuple shape
        if not is_plain(y, kind) or cnp.PyArray_NDIM(y) == 0:
            return None
        count, shapes = cnp.PyArray_DIM(y, 0), self.results.get(y.shape[1:])
        if shapes is None or not 0 < count <= self.longest:
            return None
        for name, array in per_sample.items():
            forms = self.forms.get(name, ()) if is_plain(array, kind) else ()
            if not (forms and array.shape[1:] in forms and array.shape[:1] == (count,)):
                return None
        if not (out is None or type(out) is dict):
            return None
        if keep is None:
            keep = () if out else ("state",)
        elif type(keep) is str:
            keep = (keep,)
        if type(keep) not in (tuple, list):
            return None
        inputs, outputs = {"y": y, **per_sample}, {}
        for name in [*keep, *(out or ())]:
            if type(name) is not str or name not in (self.only or shapes):
                return None
            if name in outputs:
                continue
            shape, letter = shapes[name]
            if out and name in out:
                array = out[name]
                if not (is_plain(array, self.kinds[letter]) and cnp.PyArray_ISCARRAY(array)):
                    return None
                others = [*inputs.values(), *outputs.values()]
                if array.shape != (count, *shape) or overlaps(array, others):
                    return None
            else:
                dimensions[0] = count
                for axis in range(len(shape)):
                    dimensions[axis + 1] = shape[axis]
                size += 16 * cnp.PyArray_MultiplyList(dimensions, 1 + len(shape))
                if size > MOST_NEW_BYTES:
                    return None
                array = cnp.PyArray_EMPTY(1 + len(shape), dimensions, self.kinds[letter], 0)
            outputs[name] = array
        return inputs, outputs, shapes
