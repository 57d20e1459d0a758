#include "hologram.hpp"

#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include "arrays.hpp"
#include "fastphase/hologram.hpp"

namespace fastphase::bindings {
namespace {

namespace py = pybind11;

struct HologramPlan {
  hologram::Plan plan;
  Index pixels;
};

const float* pixels_of(const py::handle& image, Index count) {
  return static_cast<const float*>(borrow(image, {count, Element::Real, true}).data);
}

HologramPlan learn(const py::array& image, const py::object& empty, const py::object& valid,
                   std::optional<hologram::Frequency> carrier, std::optional<double> pupil,
                   bool self_referenced, std::optional<bool> refine, int threads) {
  hologram::Options options{carrier, pupil, self_referenced, hologram::Refine::Auto, threads};
  if (refine) options.refine = *refine ? hologram::Refine::Always : hologram::Refine::Never;
  const Index count = image.size();
  const Shape shape(image.shape(), image.shape() + image.ndim());
  const float* first = pixels_of(image, count);
  const float* blank = pixels_of(empty, count);
  const auto* flags = static_cast<const std::uint8_t*>(borrow(valid, {count, Element::Flag}).data);
  const py::gil_scoped_release release;
  return {hologram::Plan(first, shape, options, blank, flags), count};
}

py::dict reconstruct(HologramPlan& self, const py::array& image, const py::array& field) {
  const float* pixels = pixels_of(image, self.pixels);
  void* out = borrow(field, {self.pixels, Element::Complex, true}).data;
  hologram::Result result;
  {
    const py::gil_scoped_release release;
    result = self.plan.retrieve(pixels, static_cast<std::complex<float>*>(out));
  }
  py::dict fields;
  fields["status"] = name(result.status);
  fields["message"] = result.message;
  fields["residual"] = result.residual;
  fields["error_estimate"] = result.error_estimate;
  fields["dominance"] = result.dominance;
  fields["noise_level"] = result.noise_level;
  fields["products"] = result.products;
  return fields;
}

std::array<double, 2> move_field(const py::array& field, double distance, double wavelength,
                                 double pixel_size, std::optional<bool> fresnel) {
  hologram::Optics optics{distance, wavelength, pixel_size};
  if (fresnel)
    optics.method =
        *fresnel ? hologram::Propagator::Fresnel : hologram::Propagator::AngularSpectrum;
  const Shape shape(field.shape(), field.shape() + field.ndim());
  void* values = borrow(field, {field.size(), Element::Complex, false}).data;
  const py::gil_scoped_release release;
  return hologram::propagate(static_cast<std::complex<double>*>(values), shape, optics);
}

}  // namespace

void bind_hologram(py::module_& module) {
  py::class_<HologramPlan>(module, "HologramPlan")
      .def(py::init(&learn))
      .def("retrieve", &reconstruct)
      .def("carrier", [](const HologramPlan& self) { return self.plan.carrier(); })
      .def("pupil", [](const HologramPlan& self) { return self.plan.pupil(); });
  module.def("propagate", &move_field);
}

}  // namespace fastphase::bindings
