"""Widely linear Markov signals: from two correlation functions to models and estimates.

After Espinosa-Pulido, Navarro-Moreno, Fernández-Alcalá and Ruiz-Molina, "Widely linear Markov
signals". A signal of zero mean is Markov of order n if its latest n samples and their conjugates
predict it as well as its whole past does.
"""

from ._model import MarkovModel, is_markov

__all__ = ["MarkovModel", "is_markov"]
