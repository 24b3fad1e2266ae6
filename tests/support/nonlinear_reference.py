"""Textbook extended and unscented filters on stacked real parts. They use nothing of wlkf."""

import numpy as np


def parts(z):
    return np.concatenate([np.real(z), np.imag(z)])


def joined(x):
    return x[: len(x) // 2] + 1j * x[len(x) // 2 :]


def real_cov(cov, pseudo_cov):
    total, rest = cov + pseudo_cov, cov - pseudo_cov
    return np.block([[total.real, -rest.imag], [total.imag, rest.real]]) / 2


def wrap(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


def sigma_moments(function, mean, cov, alpha, beta, kappa, difference=np.subtract):
    """Mean, covariance and cross-covariance, with the weights written out."""
    n = len(mean)
    spread = alpha**2 * (n + kappa)
    # An upper triangular root over (re, im, re, im, ...), as the library's is.
    order = np.arange(n).reshape(2, -1).T.ravel()[::-1]
    root = np.empty((n, n))
    root[order] = np.linalg.cholesky(spread * cov[np.ix_(order, order)])
    offsets = np.vstack([np.zeros(n), root.T, -root.T])
    values = np.array([function(mean + offset) for offset in offsets])
    weights = np.array([1 - n / spread] + [1 / (2 * spread)] * (2 * n))
    average = values[0] + weights @ difference(values, values[0])
    errors = difference(values, average)
    weights[0] += 1 - alpha**2 + beta
    return average, errors.T * weights @ errors, offsets.T * weights @ errors


def tangent_moments(function, mean, cov, difference=np.subtract):
    steps = 1e-5 * np.eye(len(mean))
    slope = np.array([difference(function(mean + s), function(mean - s)) for s in steps]).T / 2e-5
    return function(mean), slope @ cov @ slope.T, cov @ slope.T


def filter_and_smooth(moments, f, h, Q, R, mean, cov, y, difference=np.subtract):
    """Complex filtered states, smoothed states, and the traces of both covariances."""
    filtered, predicted = [], []
    for n, sample in enumerate(y):
        mean, cov, cross = moments(lambda x, n=n: f(x, n), mean, cov)
        cov = cov + Q
        predicted.append((mean, cov, cross))
        if (seen := ~np.isnan(sample)).any():
            expected, S, cross = moments(lambda x, n=n: h(x, n), mean, cov, difference=difference)
            gain = cross[:, seen] @ np.linalg.inv((S + R)[np.ix_(seen, seen)])
            mean = mean + gain @ difference(sample, expected)[seen]
            cov = cov - gain @ cross[:, seen].T
        filtered.append((mean, cov))
    smoothed = [filtered[-1]]
    for (mean, cov), (ahead, ahead_cov, cross) in zip(
        filtered[-2::-1], predicted[:0:-1], strict=True
    ):
        J, (later, later_cov) = cross @ np.linalg.inv(ahead_cov), smoothed[0]
        smoothed.insert(0, (mean + J @ (later - ahead), cov + J @ (later_cov - ahead_cov) @ J.T))
    return [
        (np.array([joined(mean) for mean, _ in rows]), np.array([cov.trace() for _, cov in rows]))
        for rows in (filtered, smoothed)
    ]
