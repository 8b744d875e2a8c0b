const { setupFilesAfterEnv, testEnvironment, testMatch, transform } = require('../../jest.config').projects[0];

/**
 * The check of the package as users get it. It needs git and the npm registry.
 *
 * @type {import('jest').Config}
 */
module.exports = {
  rootDir: '../..',
  roots: ['<rootDir>/tests/package'],
  testTimeout: 600_000,
  setupFilesAfterEnv,
  testEnvironment,
  testMatch,
  transform,
};
