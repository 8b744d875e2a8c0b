const { randomInt } = require('node:crypto');
const { join } = require('node:path');

// Chosen before the workers start, so that they and the reporter share it.
process.env.RELAY_SEED ||= String(randomInt(2 ** 31));
if (!/^\d+$/.test(process.env.RELAY_SEED)) throw new Error('RELAY_SEED must be a whole number.');

/**
 * Two jest projects over the tests under `root`: one as it stands, and one in which every manager that names no
 * transport gets undici. `axiosOnly` are the paths for which the second run would show nothing new.
 */
module.exports = function jestProjects({ root, ignore = [], axiosOnly }) {
  const axios = {
    displayName: 'axios',
    rootDir: join(__dirname, '../..'),
    roots: [`<rootDir>/${root}`],
    testEnvironment: 'node',
    testMatch: ['**/*.test.ts'],
    testPathIgnorePatterns: ignore,
    transform: { '\\.ts$': 'ts-jest' },
    moduleNameMapper: {
      '^http-session-manager$': '<rootDir>/lib/index.ts',
      '^http-session-manager/(.*)$': '<rootDir>/lib/$1.ts',
    },
    globalSetup: '<rootDir>/tests/support/bundle-programs.js',
    setupFilesAfterEnv: ['<rootDir>/tests/support/setup.ts'],
  };
  const undici = {
    ...axios,
    displayName: 'undici',
    testPathIgnorePatterns: [...ignore, ...axiosOnly],
    moduleNameMapper: {
      ...axios.moduleNameMapper,
      '^\\.\\./transport/axios/axios-transport$': '<rootDir>/tests/support/undici-as-default.ts',
    },
  };
  return [axios, undici];
};
