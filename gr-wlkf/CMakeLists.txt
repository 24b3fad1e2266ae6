# GNU Radio blocks on wlkf's headers: the library gnuradio-wlkf, and the module gnuradio.wlkf.
cmake_minimum_required(VERSION 3.18)
project(gr-wlkf LANGUAGES C CXX)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_STANDARD 17)
option(WLKF_NATIVE "Use all the vector instructions of this processor" ON)

include(GNUInstallDirs)
find_package(Gnuradio 3.10 REQUIRED)
find_package(pybind11 REQUIRED)
include(GrPython)
add_subdirectory(.. wlkf EXCLUDE_FROM_ALL)

add_library(gnuradio-wlkf SHARED lib/blocks.cpp)
target_include_directories(gnuradio-wlkf PUBLIC include)
target_link_libraries(gnuradio-wlkf PUBLIC gnuradio::gnuradio-runtime PRIVATE wlkf::wlkf)
target_compile_options(
  gnuradio-wlkf PRIVATE -ffp-contract=off $<$<BOOL:${WLKF_NATIVE}>:-march=native>)

pybind11_add_module(wlkf_python NO_EXTRAS python/bindings.cpp)
target_link_libraries(wlkf_python PRIVATE gnuradio-wlkf)
set_target_properties(
  wlkf_python PROPERTIES OUTPUT_NAME wlkf INSTALL_RPATH ${CMAKE_INSTALL_FULL_LIBDIR})

install(TARGETS gnuradio-wlkf)
install(TARGETS wlkf_python DESTINATION ${GR_PYTHON_DIR}/gnuradio)
install(DIRECTORY include/ TYPE INCLUDE)
install(DIRECTORY grc/ DESTINATION share/gnuradio/grc/blocks)
