const { availableParallelism } = require('node:os');
const jestProjects = require('./tests/support/jest-projects');

/** @type {import('jest').Config} */
module.exports = {
  testTimeout: 30_000,
  // Many tests only wait. jest's default, one fewer than the cores, would leave a small machine half idle.
  maxWorkers: Math.min(availableParallelism() + 1, 8),
  reporters: ['default', '<rootDir>/tests/support/relay-seed-reporter.js'],
  projects: jestProjects({
    root: 'tests',
    ignore: ['/tests/interop/', '/tests/package/', '/tests/runtimes/', '/tests/bench/'],
    axiosOnly: [
      'nock',
      '/tests/(core|docs|limits|properties|reachability|soak|support|security/stores|lib/cli|lib/transport/undici)/',
    ],
  }),
};
