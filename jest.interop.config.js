const base = require('./jest.config');

/**
 * The tests against other people's servers. They need the Debian packages listed in .ci/run.
 *
 * @type {import('jest').Config}
 */
module.exports = {
  ...base,
  roots: ['<rootDir>/tests/interop'],
  testPathIgnorePatterns: [],
  testTimeout: 60_000,
};
