import fc from 'fast-check'
import { assignSticky } from '../../../src/drivers/kafka/assignment'

const SEED = { seed: 20_261_220 }
const claimsOf = (owned: number[][]) => new Map(owned.map((share, index) => [`m${index}`, share]))

test('every partition goes to one member, evenly, whatever the members claim', () => {
  const claims = fc.array(fc.uniqueArray(fc.nat(30)), { minLength: 1 }).map(claimsOf)
  const property = fc.property(claims, fc.nat(25), (members, count) => {
    const shares = [...assignSticky(members, count).values()]
    const sizes = shares.map(({ length }) => length)
    expect(shares.flat().sort((a, b) => a - b)).toEqual([...Array(count).keys()])
    expect(Math.max(...sizes) - Math.min(...sizes)).toBeLessThanOrEqual(1)
  })
  fc.assert(property, SEED)
})

test('only what a newcomer takes, or a leaver held, moves', () => {
  const property = fc.property(fc.integer({ min: 2, max: 8 }), fc.nat(40), (size, count) => {
    const before = [...assignSticky(claimsOf(Array(size).fill([])), count).values()]
    const joined = assignSticky(claimsOf([[], ...before]), count)
    before.forEach((share, index) => expect(share).toEqual(expect.arrayContaining(joined.get(`m${index + 1}`))))
    const left = assignSticky(claimsOf(before.slice(1)), count)
    before.slice(1).forEach((share, index) => expect(left.get(`m${index}`)).toEqual(expect.arrayContaining(share)))
  })
  fc.assert(property, SEED)
})
