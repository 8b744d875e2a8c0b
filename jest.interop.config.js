const jestProjects = require('./tests/support/jest-projects');

/**
 * The tests against other people's servers. They need the Debian packages listed in .ci/run.
 *
 * @type {import('jest').Config}
 */
module.exports = {
  testTimeout: 60_000,
  projects: jestProjects({
    root: 'tests/interop',
    axiosOnly: ['/(curl|json-suite|keychain|large-transfers|nginx-http2|plistlib|program|reachability|redis)[^/]*$'],
  }),
};
