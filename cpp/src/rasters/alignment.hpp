// Brings one start onto another, whose twin, place and phase are its own, and compares the two.
#pragma once

#include "rasters/projector.hpp"

namespace fastphase {

/// The twin, then a shift, which may be a fraction of an element, then a global phase.
struct Alignment {
  bool twin = false;
  PerAxis shift{};
  Complex<double> overlap{0, 0};  ///< The inner product before that phase.
};

/// Both are spectra of this order.
Alignment alignment_of(Worker& worker, const Wave& spectrum, const Wave& onto,
                       const SpectrumOrder& order);
Wave aligned(Worker& worker, Wave spectrum, const Alignment& how, const SpectrumOrder& order);

/// An object's energy, but for that on the part of a support that is not its sample.
double energy_off_reference(Worker& worker, const Wave& object, const Set& support,
                            const Set& sample);

struct Powers {
  Picture measured;
  Picture shared;
};

/// The power that two spectra share is what the mean of very many would keep. They also share the
/// noise that they have absorbed, which is `absorbed` times what the first has left.
Powers powers_of(Worker& worker, const Picture& amplitudes, double background, const Wave& first,
                 const Wave& second, double absorbed);

}  // namespace fastphase
