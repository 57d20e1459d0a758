#include "arrays.hpp"

#include <pybind11/numpy.h>

#include <complex>

namespace py = pybind11;

namespace fastphase::bindings {
namespace {

template <class T>
bool holds(const py::handle& object) {
  return py::isinstance<py::array_t<T, py::array::c_style>>(object);
}

template <class Real>
bool holds(const py::handle& object, Element element) {
  if (element == Element::Flag) return holds<bool>(object);
  return element == Element::Real ? holds<Real>(object) : holds<std::complex<Real>>(object);
}

}  // namespace

Array borrow(const py::handle& object, const Layout& layout) {
  if (object.is_none()) return {};
  const bool is_float = !holds<double>(object, layout.element);
  if (!is_float || holds<float>(object, layout.element)) {
    const auto array = py::reinterpret_borrow<py::array>(object);
    if (array.size() == layout.count && layout.is_float.value_or(is_float) == is_float) {
      return {const_cast<void*>(array.data()), is_float, false};
    }
  }
  throw py::type_error("an array has the wrong type, size or order for this plan");
}

}  // namespace fastphase::bindings
