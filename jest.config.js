const jestProjects = require('./tests/support/jest-projects');

/** @type {import('jest').Config} */
module.exports = {
  testTimeout: 30_000,
  projects: jestProjects({
    root: 'tests',
    ignore: ['/tests/interop/', '/tests/package/', '/tests/bench/'],
    axiosOnly: [
      'nock',
      '/tests/(core|docs|limits|properties|reachability|soak|security/stores|lib/cli|lib/transport/undici)/',
    ],
  }),
};
