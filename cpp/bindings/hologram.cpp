#include "hologram.hpp"

#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include "arrays.hpp"
#include "fastphase/hologram.hpp"
#include "signals.hpp"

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

HologramPlan learn(const py::array& image, const py::object& valid,
                   std::optional<hologram::Frequency> carrier, std::optional<double> pupil,
                   bool self_referenced, std::optional<bool> refine, int threads,
                   std::optional<hologram::Curvature> curvature) {
  hologram::Options options{carrier, pupil,     self_referenced, hologram::Refine::Auto,
                            threads, curvature, signal_poll()};
  if (refine) options.refine = *refine ? hologram::Refine::Always : hologram::Refine::Never;
  const Index count = image.size();
  const Shape shape(image.shape(), image.shape() + image.ndim());
  const float* first = pixels_of(image, count);
  const auto* flags = static_cast<const std::uint8_t*>(borrow(valid, {count, Element::Flag}).data);
  const py::gil_scoped_release release;
  return {hologram::Plan(first, shape, options, nullptr, flags), count};
}

void add_empty(HologramPlan& self, const py::array& empty) {
  const float* pixels = pixels_of(empty, self.pixels);
  const py::gil_scoped_release release;
  self.plan.add_empty(pixels);
}

py::dict reconstruct(HologramPlan& self, const py::array& image, const py::array& field,
                     const py::array& valid) {
  auto* flags = static_cast<std::uint8_t*>(borrow(valid, {self.pixels, Element::Flag}).data);
  const float* pixels = pixels_of(image, self.pixels);
  void* out = borrow(field, {self.pixels, Element::Complex, true}).data;
  hologram::Result result;
  {
    const py::gil_scoped_release release;
    result = self.plan.retrieve(pixels, static_cast<std::complex<float>*>(out), flags);
  }
  py::dict fields;
  fields["status"] = name(result.status);
  fields["message"] = result.message;
  fields["residual"] = result.residual;
  fields["error_estimate"] = result.error_estimate;
  fields["dominance"] = result.dominance;
  fields["noise_level"] = result.noise_level;
  fields["products"] = result.products;
  fields["carrier"] = py::tuple(py::cast(result.carrier));
  fields["pupil"] = result.pupil;
  fields["curvature"] = py::tuple(py::cast(result.curvature));
  fields["visibility"] = result.visibility;
  return fields;
}

std::array<double, 2> move_field(const py::array& field, double distance, double wavelength,
                                 std::array<double, 2> sides, std::optional<bool> fresnel) {
  hologram::Optics optics{distance, wavelength, sides[0], hologram::Propagator::Auto, sides[1]};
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
      .def("add_empty", &add_empty)
      .def("curvature", [](const HologramPlan& self) { return self.plan.curvature(); })
      .def("carrier", [](const HologramPlan& self) { return self.plan.carrier(); })
      .def("pupil", [](const HologramPlan& self) { return self.plan.pupil(); });
  module.def("propagate", &move_field);
}

}  // namespace fastphase::bindings
