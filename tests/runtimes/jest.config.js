/**
 * The trust verdicts of the packed package on Node, Bun and Deno. It needs the npm registry.
 *
 * @type {import('jest').Config}
 */
module.exports = { ...require('../package/jest.config'), roots: ['<rootDir>/tests/runtimes'] };
