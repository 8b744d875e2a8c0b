const { readFileSync } = require('node:fs');
const { bin, exports: entryPoints } = require('./package.json');

const entries = [...Object.values(entryPoints).flatMap((entry) => entry.default ?? []), ...Object.values(bin)];
const input = Object.fromEntries(
  entries.map((file) => file.replace(/^(\.\/)?dist\/|\.js$/g, '')).map((name) => [name, `build/${name}.js`]),
);

// One character outside ASCII makes Node decode a whole file slowly, and may double the memory that holds its text.
const asciiOnly = {
  name: 'ascii-only',
  renderChunk: (code) => code.replace(/[\u0080-\uffff]/g, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, '0')}`),
};

// A user's bundler may rename any class, but the names of the public ones are printed, and a policy's is in cache keys.
const publicWords = new Set(Object.values(input).flatMap((file) => readFileSync(file, 'utf8').match(/\w+/g)));
const keepClassNames = {
  name: 'keep-class-names',
  transform: (code) =>
    code.replace(/^export class (\w+).*\{$/gm, (head, name) =>
      publicWords.has(name)
        ? `${head}\n    static { Object.defineProperty(this, 'name', { value: '${name}' }); }`
        : head,
    ),
};

// Loading some hundreds of small files would take as long again as loading axios. What the entry points share goes
// into common chunks, so there is still one copy of each class.
const library = {
  input,
  external: (id) => /^[@a-z]/.test(id) && !id.startsWith('build/'),
  plugins: [keepClassNames, asciiOnly],
  output: {
    dir: 'dist',
    format: 'cjs',
    chunkFileNames: 'chunks/[name].js',
    generatedCode: { preset: 'es2015', symbols: false },
    hoistTransitiveImports: false,
  },
  onwarn(warning) {
    throw new Error(warning.message);
  },
};

// Built apart, since sharing chunks with it would give every program more files to load.
const worker = { ...library, input: { 'lib/decode-worker': 'build/lib/decode-worker.js' } };

module.exports = [library, worker];
