"""The multinomial N-mixture likelihood (Royle 2004), with temporary emigration (Chandler et al. 2011)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from mmjax.families.sites.own_cells import OwnCells
from mmjax.histories.density import Tables
from mmjax.histories.detection import Detection
from mmjax.histories.words import Animals
from mmjax.models.density import Density, Right
from mmjax.models.rows import Scalar
from mmjax.parameters.blocks import Values
from mmjax.parameters.predictor import Predictor, log_probabilities
from mmjax.runtime.arrays import AnyArray
from mmjax.runtime.trees import static


class SiteTerms(NamedTuple):
    tables: Tables
    log_phi: Float[Array, "site primary"]
    log_mean: Float[Array, " site"]
    log_missed: Float[Array, " site"]  # of an animal, in all periods
    distinct: Float[Array, "site d"]  # the possible numbers of distinct animals caught,
    log_terms: Float[Array, "site d"]  # and their terms in the sum (see `sums`)
    log_site: Float[Array, " site"]
    occupied: Float[Array, " site"]  # the probability, given the counts, that it is not an inflated zero


class SitesDensity(Density):
    abundance: Predictor
    availability: Predictor | None
    period_kind: Int[AnyArray, " primary"] | None
    dispersion: Predictor | None
    zero_inflation: Predictor | None
    protocol: Detection | OwnCells
    animals: Animals
    freq: Float[AnyArray, " row"]
    profile: Int[AnyArray, "site primary"]
    visited: Bool[AnyArray, "site primary"]
    caught: Float[AnyArray, "site primary"]
    weights: Float[AnyArray, " site"]
    log_ways: Float[AnyArray, "site d"]
    counting: Float[AnyArray, " count"] | None  # 0, 1, 2, ... past the largest d, for the negative binomial
    constant: Float[AnyArray, ""]
    link: str = static()

    def terms(self, values: Values) -> SiteTerms:
        tables, log_seen = self.protocol.tables(values)
        log_phi = jnp.zeros(self.caught.shape, self.dtype)
        if self.availability is not None:
            log_phi += log_probabilities(self.availability(values), self.link)[0][:, self.period_kind]
        seen = jnp.exp(log_phi + (log_seen[self.profile] if len(log_seen) > 1 else log_seen[0]))
        log_miss = jnp.log1p(-jnp.minimum(jnp.where(self.visited, seen, 0.0), 1 - jnp.finfo(self.dtype).eps))
        least, log_missed = self.caught.max(axis=1), log_miss.sum(axis=1)
        log_mean = jnp.broadcast_to(self.abundance(values)[:, 0], least.shape)
        extra = jnp.arange(self.log_ways.shape[1], dtype=self.dtype)[None, :]
        distinct, expected = least[:, None] + extra, -jnp.exp(log_mean) * jnp.expm1(log_missed)
        log_terms = self.log_ways + extra * log_missed[:, None] + distinct * log_mean[:, None]
        if self.dispersion is None or self.counting is None:
            log_site = -expected
        else:
            r = self._size(values)
            rising, shrink = (
                jnp.cumsum(jnp.log1p(jnp.maximum(self.counting - 1, 0) / r)),
                jnp.log1p(expected / r),
            )
            log_terms += rising[distinct.astype(jnp.int32)] - distinct * shrink[:, None]
            log_site = -r * shrink
        log_site += jax.nn.logsumexp(log_terms, axis=1)
        log_site += jnp.sum((least[:, None] - self.caught) * log_miss + self.caught * log_phi, axis=1)
        occupied = jnp.ones_like(log_site)
        if self.zero_inflation is not None:
            log_empty, log_habitable = log_probabilities(self.zero_inflation(values)[:, 0], self.link)
            log_site += log_habitable
            occupied = jnp.where(least > 0, 1.0, jax.nn.sigmoid(log_site - log_empty))
            log_site = jnp.where(least > 0, log_site, jnp.logaddexp(log_site, log_empty))
        return SiteTerms(tables, log_phi, log_mean, log_missed, distinct, log_terms, log_site, occupied)

    def log_likelihood(self, values: Values, right: Right) -> Scalar:
        terms = self.terms(values)
        histories = self.protocol.look_up(terms.tables, self.animals, self.animals.profile)
        return jnp.sum(self.weights * terms.log_site) + jnp.sum(self.freq * histories) + self.constant

    def record(self, values: Values, right: Right, key: PRNGKeyArray) -> Values:
        """The mean and variance of all sites' abundance given the counts; and the makings of one draw of it.

        Given d, the animals never caught are Poisson. For the negative binomial, their rate is gamma.
        """
        terms, spread = self.terms(values), jnp.zeros((1, 1), self.dtype)
        missed = jnp.exp(terms.log_mean + terms.log_missed)[:, None]
        if self.dispersion is not None:
            r = self._size(values)
            spread = missed / (r + jnp.exp(terms.log_mean)[:, None] - missed)
            missed = (r + terms.distinct) * spread
        chances = jax.nn.softmax(terms.log_terms, axis=1) * (terms.occupied * self.weights)[:, None]
        total = terms.distinct + missed
        mean = jnp.sum(chances * total, axis=1)
        squares = jnp.sum(chances * (total**2 + missed * (1 + spread)), axis=1)
        uniform, running = jax.random.uniform(key, (len(mean), 1), self.dtype), jnp.cumsum(chances, axis=1)
        drawn = (uniform < running) & (uniform >= jnp.pad(running[:, :-1], ((0, 0), (1, 0))))
        return values | {
            "mean": mean.sum(),
            "variance": jnp.sum(squares - mean**2),
            "seen": jnp.sum(jnp.where(drawn, terms.distinct, 0.0)),
            "missed": jnp.sum(jnp.where(drawn, missed, 0.0)),
            "missed_variance": jnp.sum(jnp.where(drawn, missed * spread, 0.0)),
        }

    def _size(self, values: Values) -> Scalar:
        assert self.dispersion is not None
        return jnp.exp(self.dispersion(values)[0, 0])
