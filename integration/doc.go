// Package integration holds the tests that treat gcgen as a whole: crash sweeps,
// a model, real processes, and the import-garbage benchmarks. It has no code of
// its own.
package integration
