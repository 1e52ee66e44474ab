/**
 * Sends one round at a time, with all the items that have gathered, and gives each caller its round's answer. Those that
 * gather behind a failed round fail with it, so that none overtakes.
 * @param gather What to wait for before each round.
 */
export function inRounds<Item, Answer>(
  send: (items: Item[]) => Promise<Answer>,
  gather?: () => Promise<void>,
): (item: Item) => Promise<Answer> {
  /** Those of the round under way, and then those behind it. */
  const waiting: { item: Item; settle: (answer: Promise<Answer>) => void }[] = []
  async function run(): Promise<void> {
    while (waiting.length > 0) {
      await gather?.()
      let answered = waiting.length
      const answer = send(waiting.map(({ item }) => item))
      await answer.catch(() => (answered = Infinity))
      for (const { settle } of waiting.splice(0, answered)) settle(answer)
    }
  }
  return (item) =>
    new Promise((settle) => {
      if (waiting.push({ item, settle }) === 1) void run()
    })
}
