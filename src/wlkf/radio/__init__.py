"""Receivers' filters: equalising, cancelling an interferer, and following a carrier."""

# What is not in __all__ is for the commands alone.
from ._constellations import bits_of as bits_of, points_of as points_of, symbols_of as symbols_of
from ._equalizer import Equalizer
from ._lines import root_raised_cosine as root_raised_cosine
from ._receiver import Receiver as Receiver, Symbols as Symbols
from ._separation import Separation, separate
from ._signs import band_centre as band_centre, signs_of as signs_of
from ._tracker import CarrierTracker

__all__ = ["CarrierTracker", "Equalizer", "Separation", "separate"]
