// How far a candidate may be from the truth, relative to the norm of its rest.
#pragma once

#include "solver/attempt.hpp"

namespace fastphase {

/// The part of y's signal that the fit leaves beyond the noise, as a share of the rest.
double unexplained(const Context& context, const Candidate& fit);

/// What another minimum of the weak directions could change, if it is what leaves the misfit.
double overlap_doubt(const Context& context, const Candidate& fit);

/// The error that the noise would cause if the Hessian were the identity.
double noise_error(const Candidate& fit);

/// Whether the problem is far from linear where it matters most. A smooth object outshines a far
/// stronger spot at the frequencies that hold most of it, and a wide reference has dark ones.
bool is_outshone(const Context& context, const Candidate& fit);

/// The error that the noise and any lasting misfit cause near the candidate.
double estimate_error(const Context& context, const Candidate& fit);

/// Whether the object would fit as well at another place in the support.
bool can_shift(const Context& context, const Candidate& fit, double error);

}  // namespace fastphase
