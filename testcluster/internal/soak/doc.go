// Package soak runs native and Redis clients against three meta nodes, four data
// nodes and an S3 tier, through a seeded schedule of overlapping faults, and
// checks what docs/guarantees.md promises. It runs on Linux only.
//
// A run is a series of storms. After each the cluster must settle, and after the
// last it must hold exactly what the clients wrote. The seed fixes the schedule
// and each client's operations, but not how they interleave.
package soak
