"""The prior of the factor model, on latent normals whose variance is about 1.

Which loadings are not zero follows an Indian buffet process (Griffiths and Ghahramani 2011) with mass α, so
the number of factors is learned. A latent normal may also stay out of the process and load on nothing:
otherwise a column of noise would be expected to load on α factors, and so to depend on many others.

    α ~ Gamma(1, rate)        the share of the latent normals that take part ~ Uniform(0, 1)
    λ | v ~ N(0, v)           v ~ InverseGamma(shape, scale), one v for each factor
    ψ | b ~ InverseGamma(2, b),  b ~ Exponential(rate), so that p(ψ) ∝ (1 + rate · ψ)⁻³
    μ ~ N(0, 1)

The values are judgments from the scale of z, and were not tuned.
"""

MASS_RATE = 0.5  # two factors for each latent normal, before any data
# Loadings are Student t with 4 degrees of freedom and a typical size of 0.3. Since v is hardly ever below
# 0.02, no factor can reach every column with loadings too small to matter.
SLAB_SHAPE, SLAB_SCALE = 2.0, 0.15
NOISE_RATE = 2.0  # the noise is half of the variance on average, and its density at 0 is finite
MIN_NOISE = 1e-5  # keeps the density of exact duplicates finite, and their information below about 5 nats
