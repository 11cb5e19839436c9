cmake_minimum_required(VERSION 3.16)
project(roundtrip C)

find_package(fecund 0.1 REQUIRED)

add_executable(roundtrip roundtrip.c)
target_link_libraries(roundtrip PRIVATE fecund::fecund)

add_executable(roundtrip-static roundtrip.c)
target_link_libraries(roundtrip-static PRIVATE fecund::static)
