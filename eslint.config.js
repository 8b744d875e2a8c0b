const { readdirSync } = require('node:fs');
const js = require('@eslint/js');
const importX = require('eslint-plugin-import-x');
const globals = require('globals');
const ts = require('typescript-eslint');

const MIDDLE = ['serializers', 'security', 'reachability'];
const SOURCE = ['lib', 'core', ...MIDDLE].map((folder) => `${folder}/**/*.ts`);

// Inside lib, a folder may import from its own row and from those below it.
const LIB_LAYERS = [
  ['sign-in'],
  ['fetch'],
  ['session', 'redis'],
  [
    'cache',
    'compression',
    'download',
    'streaming',
    'polling',
    'pagination',
    'oauth1',
    'archive',
    'url',
    'cli',
    'tracing',
    'stubs',
  ],
  ['task', 'queue', 'rate-limit'],
  ['pipeline'],
  ['exchange'],
  ['transport'],
].map((row) => row.map((folder) => `./lib/${folder}`));
const ENTRY_POINTS = readdirSync(`${__dirname}/lib`)
  .filter((name) => name.endsWith('.ts'))
  .map((name) => `./lib/${name}`);

// Imports go one way: lib → serializers, security, reachability → core.
const zones = [
  { target: './core', from: ['lib', ...MIDDLE].map((folder) => `./${folder}`) },
  ...MIDDLE.map((layer) => ({
    target: `./${layer}`,
    from: ['lib', ...MIDDLE.filter((other) => other !== layer)].map((folder) => `./${folder}`),
  })),
  ...LIB_LAYERS.map((row, index) => ({ target: row, from: [...ENTRY_POINTS, ...LIB_LAYERS.slice(0, index).flat()] })),
];

module.exports = ts.config(
  { ignores: ['build/', 'dist/', 'coverage/'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['**/*.ts'], extends: [ts.configs.recommended] },
  { files: ['tests/**'], languageOptions: { globals: globals.jest } },
  {
    files: SOURCE,
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: __dirname } },
    plugins: { 'import-x': importX },
    settings: {
      'import-x/extensions': ['.ts'],
      'import-x/parsers': { '@typescript-eslint/parser': ['.ts'] },
      'import-x/resolver-next': [importX.createNodeResolver({ extensions: ['.ts', '.js', '.json'] })],
    },
    rules: {
      'import-x/no-restricted-paths': ['error', { basePath: __dirname, zones }],
      'import-x/no-cycle': ['error', { ignoreExternal: true }],
      // The package's own name leads to lib/ too, but the two rules above take it for another package.
      'no-restricted-imports': [
        'error',
        { patterns: [{ regex: '^http-session-manager(/|$)', message: 'Import the file by its relative path.' }] },
      ],
      '@typescript-eslint/consistent-type-imports': ['error', { disallowTypeAnnotations: false }],
      // Packages that most programs never need are loaded at first use: see core/lazy.ts.
      '@typescript-eslint/no-require-imports': ['error', { allow: ['^[^.]'] }],
      // What a user's callback throws is passed on as it is, whatever its type.
      '@typescript-eslint/prefer-promise-reject-errors': ['error', { allowThrowingUnknown: true }],
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
    },
  },
);
