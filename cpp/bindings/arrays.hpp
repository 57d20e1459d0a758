// Python's arrays as the solver's.
#pragma once

#include <pybind11/pybind11.h>

#include <functional>
#include <memory>
#include <numeric>
#include <optional>

#include "backend.hpp"

namespace fastphase::bindings {

enum class Element : std::uint8_t { Flag, Real, Complex };

struct Layout {
  Index count;
  Element element;
  std::optional<bool> is_float = std::nullopt;  ///< If only one precision will do.
};

/// A dense array on a GPU. Only the CUDA module gives Python this class.
struct DeviceArray {
  void* data;
  Shape shape;
  char kind;  ///< As numpy's dtype.kind.
  int item_size;
  int device;
  std::shared_ptr<void> owner;

  [[nodiscard]] Index count() const {
    return std::accumulate(shape.begin(), shape.end(), Index{1}, std::multiplies<>());
  }
};

/// Borrows a dense numpy array or a DeviceArray; None gives a null Array. The Python layer has
/// already converted what users pass, so a mismatch is its fault, caught here before it can corrupt
/// memory.
Array borrow(const pybind11::handle& object, const Layout& layout);

}  // namespace fastphase::bindings
