const { availableParallelism } = require('node:os');
const jestProjects = require('./tests/support/jest-projects');
const { include } = require('./tsconfig.json');

/** @type {import('jest').Config} */
module.exports = {
  testTimeout: 30_000,
  // Many tests only wait. jest's default, one fewer than the cores, would leave a small machine half idle.
  maxWorkers: Math.min(availableParallelism() + 1, 8),
  reporters: ['default', '<rootDir>/tests/support/relay-seed-reporter.js'],
  collectCoverageFrom: include.filter((folder) => !folder.startsWith('docs')).map((folder) => `${folder}/**/*.ts`),
  coverageReporters: ['text-summary', 'lcov'],
  projects: jestProjects({
    root: 'tests',
    ignore: ['/tests/interop/', '/tests/package/', '/tests/runtimes/', '/tests/bench/'],
    axiosOnly: [
      'nock',
      'auto-instrumentation',
      '/fetch/process',
      '/oauth2/processes',
      '/tests/(core|docs|limits|properties|reachability|soak|support|security/stores|lib/cli|lib/stubs|lib/transport/undici)/',
    ],
  }),
};
