/** Everything that `items` gives, and the error that ends it if there is one. */
export async function collect(items: AsyncIterable<unknown>) {
  const seen = [];
  try {
    for await (const item of items) seen.push(item);
  } catch (error) {
    return { items: seen, error };
  }
  return { items: seen, error: undefined };
}

/** The bytes of `content`, in chunks of `size`. */
export async function* inChunks(content: string | Buffer, size = Infinity) {
  const bytes = Buffer.from(content);
  for (let start = 0; start < bytes.length; start += size) yield bytes.subarray(start, start + size);
}
