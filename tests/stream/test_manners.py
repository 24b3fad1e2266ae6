"""What every streaming class promises, for each one that streams.py lists."""

import itertools
import pickle

import numpy as np
import pytest
import streams
from helpers import assert_same_bits

import wlkf
from wlkf._stream.streaming import Streaming

EACH = pytest.mark.parametrize("name", streams.STREAMS)
WITH_FILTER = pytest.mark.parametrize(
    "name", [name for name, (_, feed) in streams.STREAMS.items() if hasattr(feed, "call")]
)
WHOLE = slice(None)


def test_every_streaming_class_is_covered():
    spaces = (wlkf, wlkf.apps, wlkf.embedding, wlkf.network, wlkf.radio)
    public = {getattr(space, name) for space in spaces for name in space.__all__}
    classes = {c for c in public if isinstance(c, type) and issubclass(c, Streaming)}
    assert classes == {type(make()) for make, _ in streams.STREAMS.values()}


@EACH
def test_fresh_filters_copies_and_pickles(tmp_path, name):
    make, feed = streams.STREAMS[name]
    kf = make()
    kf.metadata["sample"] = 0
    kf.save(tmp_path / f"{name}.npz")
    assert_same_bits(streams.resume(name, tmp_path), feed(make(), slice(None)))
    feed(kf, slice(50))
    twins, expected = [kf.copy(), pickle.loads(pickle.dumps(kf))], feed(kf, slice(50, 60))
    for twin in twins:
        assert twin.metadata == kf.metadata
        assert twin.metadata is not kf.metadata
        assert_same_bits(feed(twin, slice(50, 60)), expected)


@EACH
def test_any_chunking_and_a_reset_give_the_same_bits(isa, rng, name):
    make, feed = streams.STREAMS[name]
    kf = make()
    whole = feed(kf, WHOLE)
    kf.reset()
    cuts = [0, 1, *np.unique(rng.integers(2, streams.COUNT, 30)), streams.COUNT]
    parts = [feed(kf, slice(*span)) for span in itertools.pairwise(cuts)]
    assert_same_bits(np.concatenate(parts), whole)


def everything(name):
    make, feed = streams.STREAMS[name]
    return feed.call(make(), WHOLE, keep=feed.call(make(), slice(9))._offered).as_dict()


@WITH_FILTER
def test_a_result_is_the_same_alone_or_with_others_or_in_a_given_array(isa, name):
    make, feed = streams.STREAMS[name]
    for key, expected in everything(name).items():
        assert_same_bits(feed.call(make(), WHOLE, keep=key).as_dict()[key], expected)
        for step in (1, 2):  # as the kernel wants it, and not
            out = np.zeros((step * streams.COUNT, *expected.shape[1:]), expected.dtype)[::step]
            result = feed.call(make(), WHOLE, out={key: out}).as_dict()
            assert list(result) == [key]
            assert np.shares_memory(result[key], out)
            assert_same_bits(out[: len(expected)], expected)


@WITH_FILTER
def test_a_mask_is_a_gap_and_the_stream_goes_on(name):
    make, feed = streams.STREAMS[name]
    *others, samples = feed.arrays
    is_gap = np.zeros(samples.shape, bool)
    is_gap[20:23] = True
    masked, with_nan = (
        make().filter(*others, each, **feed.per_sample).as_dict()
        for each in (np.ma.array(samples, mask=is_gap), np.where(is_gap, np.nan, samples))
    )
    for key, array in masked.items():
        assert_same_bits(array, with_nan[key])
        assert np.isfinite(array[-20:]).all()


@WITH_FILTER
def test_a_bad_sample_or_argument_loses_nothing(name):
    make, feed = streams.STREAMS[name]
    kf, (*others, samples) = make(), feed.arrays
    with pytest.raises(ValueError, match="a name in keep"):
        feed.call(kf, WHOLE, keep="nothing")
    with pytest.raises(TypeError, match="out must map names"):
        feed.call(kf, WHOLE, out=np.zeros(3))
    spoilt = samples.copy()
    spoilt[100] = np.inf
    with pytest.raises(wlkf.FilterError) as caught:
        kf.filter(*others, spoilt, **feed.per_sample)
    assert caught.value.sample == 100
    rest = feed(kf, slice(100, None))
    assert_same_bits(rest, feed(make(), WHOLE)[-len(rest) :])


@EACH
def test_the_settings_make_the_same_filter(name):
    make, feed = streams.STREAMS[name]
    kf = make()
    assert_same_bits(feed(type(kf)(**kf.settings), WHOLE), feed(kf, WHOLE))
    with pytest.raises(TypeError):
        kf.settings["anything"] = 1
