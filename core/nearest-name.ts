/** The candidate that `name` most likely misspells or abbreviates, if any is close. */
export function nearestName(name: string, candidates: readonly string[]): string | undefined {
  const typed = name.slice(0, 64).toLowerCase();
  const closest = candidates
    .map((candidate) => ({ candidate, distance: editDistance(typed, candidate.toLowerCase()) }))
    .sort((a, b) => a.distance - b.distance)[0];
  if (closest && closest.distance <= Math.max(2, typed.length / 2)) return closest.candidate;
  return candidates.find((candidate) => candidate.toLowerCase().includes(typed));
}

function editDistance(from: string, to: string): number {
  let above = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (let i = 0; i < from.length; i++) {
    const row = [i + 1];
    for (let j = 0; j < to.length; j++) {
      row.push(Math.min(above[j]! + (from[i] === to[j] ? 0 : 1), above[j + 1]! + 1, row[j]! + 1));
    }
    above = row;
  }
  return above[to.length]!;
}
