const SPLITTER = 2 ** 27 + 1

function halves(value: number): [high: number, low: number] {
  const high = SPLITTER * value - (SPLITTER * value - value)
  return [high, value - high]
}

/** As accurate as if it were computed in twice the precision (Dekker's product, Knuth's sum). */
export function sumOfProducts(pairs: readonly (readonly number[])[]): number {
  let [total, error] = [0, 0]
  for (const [a, b] of pairs) {
    const [before, product, [aHigh, aLow], [bHigh, bLow]] = [total, a * b, halves(a), halves(b)]
    total += product
    const added = total - before
    error += aHigh * bHigh - product + aHigh * bLow + aLow * bHigh + aLow * bLow
    error += before - (total - added) + (product - added)
  }
  return total + error
}
