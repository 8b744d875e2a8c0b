/** The package's version. A constant, so that a bundled program needs no package.json; a test keeps the two equal. */
export const VERSION = '0.1.0';
