/** @type {import('jest').Config} */
module.exports = {
  testEnvironment: 'node',
  roots: ['<rootDir>/tests'],
  testMatch: ['**/*.test.ts'],
  testPathIgnorePatterns: ['/tests/interop/', '/tests/package/'],
  testTimeout: 20_000,
  transform: { '\\.ts$': 'ts-jest' },
  moduleNameMapper: {
    '^http-session-manager$': '<rootDir>/lib/index.ts',
    '^http-session-manager/(.*)$': '<rootDir>/lib/$1.ts',
  },
  setupFilesAfterEnv: ['<rootDir>/tests/support/setup.ts'],
};
