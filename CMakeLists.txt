# The C library alone: the target wlkf::wlkf, by add_subdirectory or installed.
cmake_minimum_required(VERSION 3.15)

file(STRINGS src/wlkf/__init__.py version REGEX "^__version__")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version}")
project(wlkf VERSION ${version} LANGUAGES NONE)

add_library(wlkf INTERFACE)
add_library(wlkf::wlkf ALIAS wlkf)
target_include_directories(
  wlkf INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:include>)
target_link_libraries(wlkf INTERFACE $<$<NOT:$<PLATFORM_ID:Windows>>:m>)

include(CMakePackageConfigHelpers)
# Every release runs the programs of earlier ones.
write_basic_package_version_file(
  wlkfConfigVersion.cmake COMPATIBILITY AnyNewerVersion ARCH_INDEPENDENT)
configure_file(cmake/wlkf.pc.in wlkf.pc @ONLY)

install(DIRECTORY include/wlkf DESTINATION include)
install(TARGETS wlkf EXPORT wlkf)
install(EXPORT wlkf NAMESPACE wlkf:: FILE wlkfConfig.cmake DESTINATION share/cmake/wlkf)
install(FILES ${PROJECT_BINARY_DIR}/wlkfConfigVersion.cmake DESTINATION share/cmake/wlkf)
install(FILES ${PROJECT_BINARY_DIR}/wlkf.pc DESTINATION share/pkgconfig)
