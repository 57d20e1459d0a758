#include "dlpack.hpp"

#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include <string>
#include <string_view>

#include "arrays.hpp"
#include "runtime.hpp"

namespace py = pybind11;

namespace fastphase::bindings {
namespace {

// The layout of DLPack's DLManagedTensor, which travels in a capsule named "dltensor".
struct ManagedTensor {
  void* data;
  std::int32_t device_type;
  std::int32_t device_index;
  std::int32_t rank;
  std::uint8_t type_code;
  std::uint8_t bits;
  std::uint16_t lanes;
  std::int64_t* shape;
  std::int64_t* strides;  ///< In elements; null for row-major.
  std::uint64_t byte_offset;
  void* context;
  void (*release)(ManagedTensor*);
};
static_assert(sizeof(ManagedTensor) == 64);

constexpr const char* kCapsuleName = "dltensor";
constexpr std::int32_t kCudaDevice = 2;
// numpy's letter for each of DLPack's type codes.
constexpr std::string_view kKinds = "iuf??cb";

DeviceArray import_capsule(const py::capsule& capsule) {
  const auto* tensor =
      static_cast<ManagedTensor*>(PyCapsule_GetPointer(capsule.ptr(), kCapsuleName));
  if (tensor == nullptr) throw py::error_already_set();
  const char kind = tensor->type_code < kKinds.size() ? kKinds[tensor->type_code] : '?';
  if (kind == '?' || tensor->lanes != 1 || tensor->bits % 8 != 0) {
    throw py::type_error("its element type is not one that numpy has");
  }
  DeviceArray array{static_cast<char*>(tensor->data) + tensor->byte_offset,
                    Shape(tensor->shape, tensor->shape + tensor->rank),
                    kind,
                    tensor->bits / 8,
                    tensor->device_index,
                    nullptr};
  Index expected = 1;
  for (int axis = tensor->rank - 1; axis >= 0 && tensor->strides != nullptr; --axis) {
    if (array.shape[axis] > 1 && tensor->strides[axis] != expected) {
      throw py::value_error("it is not contiguous in row-major order; make it so on the GPU");
    }
    expected *= array.shape[axis];
  }
  // The capsule is left unclaimed, so that its own destructor hands the tensor back.
  array.owner = {capsule.inc_ref().ptr(), [](void* object) {
                   const py::gil_scoped_acquire locked;
                   Py_DECREF(static_cast<PyObject*>(object));
                 }};
  return array;
}

py::capsule export_capsule(const DeviceArray& array) {
  struct Export {
    DeviceArray array;
    ManagedTensor tensor;
  };
  auto* held = new Export{array, {}};
  held->tensor = {array.data,
                  kCudaDevice,
                  array.device,
                  static_cast<std::int32_t>(array.shape.size()),
                  static_cast<std::uint8_t>(kKinds.find(array.kind)),
                  static_cast<std::uint8_t>(8 * array.item_size),
                  1,
                  held->array.shape.data(),
                  nullptr,
                  0,
                  held,
                  [](ManagedTensor* tensor) { delete static_cast<Export*>(tensor->context); }};
  const auto release_if_unclaimed = [](PyObject* capsule) {
    if (PyCapsule_IsValid(capsule, kCapsuleName) == 0) return;
    auto* tensor = static_cast<ManagedTensor*>(PyCapsule_GetPointer(capsule, kCapsuleName));
    tensor->release(tensor);
  };
  return py::capsule(&held->tensor, kCapsuleName, +release_if_unclaimed);
}

py::dtype dtype_of(const DeviceArray& array) {
  return py::dtype(array.kind + std::to_string(array.item_size));
}

std::size_t bytes_of(const DeviceArray& array) { return array.count() * array.item_size; }

DeviceArray allocate(const Shape& shape, const py::dtype& dtype, int device) {
  cuda::require_gpu(device);
  const cuda::CurrentGpu current(device);
  const auto storage = std::make_shared<cuda::Storage>();
  DeviceArray array{nullptr, shape,  dtype.kind(), static_cast<int>(dtype.itemsize()),
                    device,  storage};
  array.data = storage->reserve(bytes_of(array));
  return array;
}

DeviceArray upload(const py::array& host, int device) {
  const py::array dense = py::array::ensure(host, py::array::c_style);
  DeviceArray array =
      allocate({dense.shape(), dense.shape() + dense.ndim()}, dense.dtype(), device);
  const cuda::CurrentGpu current(device);
  cuda::check(cudaMemcpy(array.data, dense.data(), bytes_of(array), cudaMemcpyHostToDevice),
              "cudaMemcpy");
  cuda::check(cudaDeviceSynchronize(), "cudaDeviceSynchronize");
  return array;
}

py::array download(const DeviceArray& array) {
  py::array host(dtype_of(array), array.shape);
  const cuda::CurrentGpu current(array.device);
  cuda::check(cudaDeviceSynchronize(), "cudaDeviceSynchronize");
  cuda::check(cudaMemcpy(host.mutable_data(), array.data, bytes_of(array), cudaMemcpyDeviceToHost),
              "cudaMemcpy");
  return host;
}

}  // namespace

void bind_device_array(py::module_& module) {
  module.def("gpu_memory", &cuda::gpu_memory);
  py::class_<DeviceArray>(module, "DeviceArray", py::module_local())
      .def_static("from_capsule", &import_capsule)
      .def_static("empty", &allocate)
      .def_static("from_numpy", &upload)
      .def("to_numpy", &download)
      .def_property_readonly(
          "shape", [](const DeviceArray& self) { return py::tuple(py::cast(self.shape)); })
      .def_property_readonly("dtype", &dtype_of)
      .def_property_readonly(
          "address",
          [](const DeviceArray& self) { return reinterpret_cast<std::uintptr_t>(self.data); })
      .def("__dlpack_device__",
           [](const DeviceArray& self) { return py::make_tuple(kCudaDevice, self.device); })
      // Whatever wrote the array has finished, so the consumer's stream has nothing to wait for.
      .def("__dlpack__", [](const DeviceArray& self, const py::args& /*stream*/,
                            const py::kwargs& /*options*/) { return export_capsule(self); });
}

}  // namespace fastphase::bindings
