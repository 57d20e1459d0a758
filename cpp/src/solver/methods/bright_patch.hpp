// The patch of y in which a smooth rest outshines the spot. Cut out, it is nearly the pattern of a
// coarser object with a weaker spot.
#pragma once

#include "core/problem.hpp"
#include "values.hpp"

namespace fastphase {

/// A crop of y about its peak, and the box of the object that it shows.
struct Crop {
  Dims grid;
  Dims peak;  ///< The pixel of the caller's y that is the crop's zero frequency.
  Window box;
};

/// The least crop that holds nearly all pixels above `bar`, then crops of twice the length each,
/// for as long as they are small beside y. None if those pixels number less than `fewest`, or
/// spread too widely.
std::vector<Crop> crops_of_bright_patch(const Problem& problem, const std::vector<double>& y,
                                        const Window& box, double bar, std::size_t fewest);

/// A rest on one crop's box, interpolated onto another's, with its spectrum where it was in y.
std::vector<std::complex<double>> carried(std::vector<std::complex<double>> rest, const Crop& from,
                                          const Crop& to);

/// The roles of the whole box's elements that lie nearest to a crop's.
std::vector<std::uint8_t> thinned(std::vector<std::uint8_t> roles, const Crop& whole,
                                  const Crop& to);

}  // namespace fastphase
