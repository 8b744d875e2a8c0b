const { readFileSync } = require('node:fs');
const { buildSync } = require('esbuild');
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

// A worker's code travels as text, so that it is still there in a user's bundle.
const inlineWorker = {
  name: 'inline-worker',
  load(id) {
    if (!id.endsWith('worker-source.js')) return null;
    const { outputFiles } = buildSync({
      entryPoints: ['build/lib/decode-worker.js'],
      bundle: true,
      minify: true,
      packages: 'external',
      platform: 'node',
      target: 'node20',
      write: false,
    });
    return `export const workerSource = () => ${JSON.stringify(outputFiles[0].text)};`;
  },
};

// Loading some hundreds of small files would take as long again as loading axios. What the entry points share goes
// into common chunks, so there is still one copy of each class.
module.exports = {
  input,
  external: (id) => /^[@a-z]/.test(id) && !id.startsWith('build/'),
  plugins: [inlineWorker, keepClassNames, asciiOnly],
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
