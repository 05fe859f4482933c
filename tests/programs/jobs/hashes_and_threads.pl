# Each thread clones the interpreter, grows hashes and strings, and hands its result back.
use strict;
use warnings;
use threads;

sub count_words {
    my ($seed) = @_;
    my (%seen, $text);
    $text .= join('', map { chr(97 + $_) } split //, $_ * $seed % 20011) . ' ' for 1 .. 30000;
    push @{ $seen{$1} }, pos $text while $text =~ /(\w+)/g;
    delete @seen{ grep { /a/ } keys %seen };
    return join ',', map { "$_=@{ $seen{$_} }" } sort keys %seen;
}

my @threads = map { threads->create({ scalar => 1 }, \&count_words, $_) } 3 .. 6;
for my $thread (@threads) {
    my $result = $thread->join;
    printf "%d %d\n", length $result, unpack '%32N*', $result;
}
