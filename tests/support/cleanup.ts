const pending: (() => unknown)[] = [];

/** Runs `undo` when the current test ends, last registered first. */
export function afterTest(undo: () => unknown) {
  pending.push(undo);
}

export async function cleanUp() {
  for (const undo of pending.splice(0).reverse()) await undo();
}
