/** Rendered at the first request, and then kept by the cache handler. */
export const generateStaticParams = () => [];

export default function Page() {
  return <p>{`made at ${Date.now()}`}</p>;
}
