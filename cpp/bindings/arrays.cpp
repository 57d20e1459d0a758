#include "arrays.hpp"

#include <pybind11/numpy.h>

namespace py = pybind11;

namespace fastphase::bindings {
namespace {

/// The array if its elements, given as numpy describes them, are the layout's.
Array matching(const Layout& layout, const void* data, Index count, char kind, Index item_size,
               bool on_device) {
  const Index real_size = kind == 'c' ? item_size / 2 : item_size;
  const bool is_float = real_size == sizeof(float);
  const bool fits = layout.element == Element::Flag
                        ? kind == 'b'
                        : kind == (layout.element == Element::Real ? 'f' : 'c') &&
                              (is_float || real_size == sizeof(double));
  if (!fits || count != layout.count || layout.is_float.value_or(is_float) != is_float) {
    throw py::type_error("an array has the wrong type or size for this plan");
  }
  return {const_cast<void*>(data), is_float, on_device};
}

}  // namespace

Array borrow(const py::handle& object, const Layout& layout) {
  if (object.is_none()) return {};
  if (!py::isinstance<py::array>(object)) {
    const auto& array = object.cast<const DeviceArray&>();
    return matching(layout, array.data, array.count(), array.kind, array.item_size, true);
  }
  const auto array = py::reinterpret_borrow<py::array>(object);
  if ((array.flags() & py::array::c_style) == 0) throw py::type_error("an array is not contiguous");
  return matching(layout, array.data(), array.size(), array.dtype().kind(), array.itemsize(),
                  false);
}

}  // namespace fastphase::bindings
